//! `bit`: operations on 32 bits, with the interface of Lua BitOp.

use crate::scripting::lua::{Index, Lua, Result};

/// Declares functions whose result is an expression of type `u32`.
macro_rules! operations {
    ($lua:ident; $($name:ident = $bits:expr;)+) => {
        pub fn fill(lua: Lua) {
            $(fn $name($lua: Lua) -> Result<i32> {
                $lua.push_number(($bits as i32).into());
                Ok(1)
            })+
            lua.set_natives(&[$((stringify!($name), $name),)+ ("tohex", tohex)]);
        }
    };
}

operations! { lua;
    tobit = bits(lua, 1)?;
    bnot = !bits(lua, 1)?;
    bswap = bits(lua, 1)?.swap_bytes();
    band = fold(lua, |a, b| a & b)?;
    bor = fold(lua, |a, b| a | b)?;
    bxor = fold(lua, |a, b| a ^ b)?;
    lshift = bits(lua, 1)?.wrapping_shl(bits(lua, 2)?);
    rshift = bits(lua, 1)?.wrapping_shr(bits(lua, 2)?);
    arshift = bits(lua, 1)?.cast_signed().wrapping_shr(bits(lua, 2)?).cast_unsigned();
    rol = bits(lua, 1)?.rotate_left(bits(lua, 2)?);
    ror = bits(lua, 1)?.rotate_right(bits(lua, 2)?);
}

/// An argument, rounded, modulo 2^32: adding 2^52 + 2^51 leaves that in the low bits.
fn bits(lua: Lua, arg: Index) -> Result<u32> {
    Ok((lua.check_number(arg)? + (3u64 << 51) as f64).to_bits() as u32)
}

fn fold(lua: Lua, combine: impl Fn(u32, u32) -> u32) -> Result<u32> {
    (2..=lua.top())
        .rev()
        .try_fold(bits(lua, 1)?, |result, arg| {
            Ok(combine(result, bits(lua, arg)?))
        })
}

fn tohex(lua: Lua) -> Result<i32> {
    let value = bits(lua, 1)?;
    let width = if lua.top() < 2 {
        8
    } else {
        bits(lua, 2)?.cast_signed()
    };
    let digits = if width < 0 {
        b"0123456789ABCDEF"
    } else {
        b"0123456789abcdef"
    };
    let text: [u8; 8] = std::array::from_fn(|at| digits[(value >> (28 - 4 * at) & 15) as usize]);
    lua.push_string(&text[8 - width.unsigned_abs().min(8) as usize..]);
    Ok(1)
}
