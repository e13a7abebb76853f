//! `math.random`, on the generator of POSIX's `lrand48`, so that a seed gives what it does in Redis.

use rand::RngExt;

use crate::scripting::lua::{Lua, Native, Result, upvalue};

pub fn fill(lua: Lua) {
    // The 48 bits of state fit a number, in a table that both functions share.
    lua.push_table(1, 0);
    lua.push_number(seeded(rand::rng().random()));
    lua.set_item(-2, 1);
    for (name, native) in [("random", random as Native), ("randomseed", randomseed)] {
        lua.push_copy(-1);
        lua.push_closure(native, 1);
        lua.set_field(-3, name);
    }
    lua.pop(1);
}

fn seeded(seed: u32) -> f64 {
    (u64::from(seed) << 16 | 0x330e) as f64
}

fn randomseed(lua: Lua) -> Result<i32> {
    lua.push_number(seeded(lua.check_integer(1)? as u32));
    lua.set_item(upvalue(1), 1);
    Ok(0)
}

fn random(lua: Lua) -> Result<i32> {
    const MAX: u64 = i32::MAX as u64;
    let args = lua.top();
    lua.get_item(upvalue(1), 1);
    let state = (lua.number(-1) as u64)
        .wrapping_mul(0x5_deec_e66d)
        .wrapping_add(0xb)
        % (1 << 48);
    lua.push_number(state as f64);
    lua.set_item(upvalue(1), 1);
    let fraction = ((state >> 17) % MAX) as f64 / MAX as f64;
    let bound = |arg| lua.check_integer(arg).map(|bound| f64::from(bound as i32));
    let (low, high) = match args {
        0 => {
            lua.push_number(fraction);
            return Ok(1);
        }
        1 => (1.0, bound(1)?),
        2 => (bound(1)?, bound(2)?),
        _ => return Err(lua.error("wrong number of arguments")),
    };
    if low > high {
        return Err(lua.bad_argument(args, "interval is empty"));
    }
    lua.push_number((fraction * (high - low + 1.0)).floor() + low);
    Ok(1)
}
