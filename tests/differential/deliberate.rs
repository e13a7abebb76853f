//! Where Aeon differs from Redis 8.2 on purpose.

use super::grammar::Command;

/// Aeon's errors are text: a byte that is not UTF-8 is escaped or replaced, where Redis repeats it.
pub fn same_error(aeon: &str, redis: &str) -> bool {
    aeon == redis || aeon.replace(r"\xff", "\u{fffd}") == redis
}

/// These are not sent, because Redis has a fault there or the reply is not defined.
pub fn differs_on_purpose(command: &Command) -> bool {
    let number = |at: usize| str::from_utf8(command.get(at)?).ok()?.parse::<i64>().ok();
    let beyond_32_bits = |at| number(at).is_some_and(|number| i32::try_from(number).is_err());
    let has = |word: &str| {
        command
            .iter()
            .any(|arg| arg.eq_ignore_ascii_case(word.as_bytes()))
    };
    match &command[0].to_ascii_uppercase()[..] {
        // Redis cuts the index to 32 bits, and so may set another element.
        b"LSET" => beyond_32_bits(2),
        // Redis overflows while checking the least integer, and saturates it to the greatest.
        b"BITFIELD" => (0..command.len()).any(|at| number(at) == Some(i64::MIN)),
        // Redis overflows while adding the time, and removes the key.
        b"RESTORE" | b"RESTORE-ASKING" => number(2) == Some(i64::MAX) && !has("ABSTTL"),
        // What a made-up cursor finds depends on the layout of the table.
        b"SCAN" => beyond_32_bits(1),
        b"HSCAN" | b"SSCAN" | b"ZSCAN" => beyond_32_bits(2),
        // For ACKED, Redis goes on counting a destroyed group as a reader. So one key has the
        // destroying, and another has ACKED.
        b"XGROUP" => has("DESTROY") && has("a"),
        _ => has("ACKED") && !has("a"),
    }
}
