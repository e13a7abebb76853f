//! Where Aeon differs from Redis 8.10 on purpose.

use super::grammar::Command;

/// Aeon's errors are text: a byte that is not UTF-8 is escaped or replaced, where Redis repeats it.
pub fn same_error(aeon: &str, redis: &str) -> bool {
    aeon == redis || aeon.replace(r"\xff", "\u{fffd}") == redis
}

fn count_paths(args: &[Vec<u8>]) -> usize {
    let is_option = |arg: &[u8]| {
        matches!(
            &arg.to_ascii_uppercase()[..],
            b"INDENT" | b"NEWLINE" | b"SPACE" | b"FORMAT"
        )
    };
    match args {
        [] => 0,
        [option, _, rest @ ..] if is_option(option) => count_paths(rest),
        [_, rest @ ..] => 1 + count_paths(rest),
    }
}

fn has_long_path(command: &Command) -> bool {
    let step = if command[0].eq_ignore_ascii_case(b"JSON.MSET") {
        3
    } else {
        usize::MAX
    };
    command
        .iter()
        .skip(2)
        .step_by(step)
        .any(|path| path.len() > 120)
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
        // In a new stream, the ID follows the clock.
        b"XADD" => has("*") && command[2] != b"NOMKSTREAM",
        // For a malformed digest, Redis sends the old value and then an error too.
        b"SET"
            if has("GET")
                && (has("IFDEQ") || has("IFDNE"))
                && command.iter().all(|arg| arg.len() != 16) =>
        {
            true
        }
        // SORT takes an empty string for zero, as it did before Redis 8.10.
        b"RPUSH" | b"SADD" | b"ZADD" | b"SET" | b"MSET" | b"HSET" if has("") => {
            let is_sorted = |key: &[u8]| {
                matches!(
                    key,
                    b"list" | b"set" | b"zset" | b"words" | [b'w' | b'h', b'_', ..]
                )
            };
            command.iter().any(|arg| is_sorted(arg))
        }
        // Aeon has Valkey's NX.
        b"HSETEX" => has("NX"),

        // The modules overflow, or try to allocate what is asked. They take an argument that is not
        // UTF-8 for the end of the command, and repeat a path of any length in an error.
        [b'J', b'S', b'O', b'N', b'.', ..] | [b'B', b'F', b'.', ..]
            if (0..command.len()).any(beyond_32_bits)
                || command.contains(&vec![0xff])
                || has_long_path(command) =>
        {
            true
        }
        // Aeon counts the arguments before it reads any, and cuts what an error repeats.
        b"JSON.ARRINSERT" | b"JSON.ARRTRIM" => command.len() < 5,
        b"JSON.STRAPPEND" => command.iter().any(|arg| arg.len() > 128),
        // RedisJSON takes a negative exponent for a huge one, and wraps around.
        b"JSON.NUMPOWBY" => has("-1"),
        // RedisJSON orders the members for several paths at random.
        b"JSON.GET" => count_paths(command.get(2..).unwrap_or_default()) > 1,
        // What a made-up cursor finds depends on the layout of the table.
        b"SCAN" => beyond_32_bits(1),
        b"HSCAN" | b"SSCAN" | b"ZSCAN" => beyond_32_bits(2),
        _ => false,
    }
}
