//! Values from outside: RESTORE payloads and HyperLogLog strings. One that is accepted is read,
//! changed and dumped, and that dump must be accepted too.

use crc_fast::CrcAlgorithm;

use super::session::{Session, session};

/// Makes the keys 0 to 19, with every type in every encoding.
pub const SAMPLES: &str = "FLUSHALL; SET 0 text; SET 1 -32769; SETRANGE 2 200 compressible
    RPUSH 3 a 1 -5000; RPUSH 4 a b c 70000 e f 5000000000 h i j
    SADD 5 1 2 70000; SADD 6 a b 3; SADD 7 a b c d e f g h
    HSET 8 a 1 b text; HSET 9 a 1 b 2 c 3 d 4 e 5 f 6 g 7
    COPY 8 10; COPY 9 11; HEXPIREAT 10 4102444800 FIELDS 1 a; HEXPIREAT 11 4102444800 FIELDS 2 a b
    ZADD 12 1 a 2.5 b inf c; ZADD 13 1 a 2 b 3 c 4 d 5 e 6 f -inf g
    XADD 14 1 a 1; COPY 14 15; XADD 15 2 a 2; XADD 15 2-1 b 3 c 4; XADD 15 4 a 5; XGROUP CREATE 15 g 0
    XREADGROUP GROUP g a COUNT 3 STREAMS 15 >; XGROUP CREATECONSUMER 15 g b; XDEL 15 2; PEXPIREAT 0 4102444800000
    COPY 15 16; XADD 16 IDMP p 1 * a 6; XADD 16 IDMPAUTO q * a 7; XNACK 16 g FAIL IDS 2 2 1
    ARINSERT 17 1 2.5 text 5000000000 a-longer-element f g h i j k l; ARMSET 17 5000 x 18446744073709551614 y
    JSON.SET 18 $ '{\"a\":[1,2.5,\"x\",null],\"b\":{\"a\":true}}'; BF.INSERT 19 CAPACITY 2 ITEMS a b c";
const SAMPLE_KEYS: usize = 20;

const ANY: &str = "DEBUG DIGEST-VALUE k; MEMORY USAGE k; DEBUG OBJECT k; COPY k copy";

/// Commands that read a value of this type in every way, then change it.
fn uses(kind: &[u8]) -> &'static str {
    match kind {
        b"+list\r\n" => "LRANGE k 0 -1; LINDEX k -2; LPOS k a RANK -1 COUNT 0; SORT k ALPHA; LINSERT k AFTER a b
            LSET k 1 77777; LREM k -2 a; RPUSH k x y z; LPUSH k 1; LMOVE k k RIGHT LEFT; LTRIM k 1 -2; RPOP copy 999",
        b"+set\r\n" => "SMEMBERS k; SSCAN k 0; SMISMEMBER k a 1; SRANDMEMBER k -3; SINTER k copy; SDIFF k copy
            SREM k a 1; SADD k 5000000000; SADD k x; SUNIONSTORE other k copy; SPOP copy 2; SPOP copy 999",
        b"+hash\r\n" => "HGETALL k; HSCAN k 0; HRANDFIELD k -3 WITHVALUES; HPTTL k FIELDS 2 a b; HINCRBY k a 1
            HINCRBYFLOAT k b 1; HPERSIST k FIELDS 1 a; HEXPIRE k 9999 FIELDS 2 b c; HDEL k b; HSET k v 1 w 2 x 3 y 4 z 5",
        b"+zset\r\n" => "ZRANGE k 0 -1 WITHSCORES; ZRANGE k +inf (1 BYSCORE REV; ZRANGE k [a + BYLEX; ZRANK k b; ZSCAN k 0
            ZRANDMEMBER k -3; GEOPOS k a; GEOSEARCH k FROMMEMBER a BYRADIUS 9 km; ZINTER 2 k copy; ZINCRBY k 3 a; ZREM k b
            ZADD k 1 v 2 w 3 x 4 y 5 z; ZREMRANGEBYSCORE k 2 3; ZPOPMIN k; ZREMRANGEBYLEX copy (a [c; ZPOPMAX copy 999",
        b"+stream\r\n" => "XRANGE k - +; XREVRANGE k + 2; XINFO STREAM k; XINFO STREAM k FULL; XINFO GROUPS k
            XINFO CONSUMERS k g; XPENDING k g; XPENDING k g IDLE 1 - + 9; XREAD STREAMS k +; XREADGROUP GROUP g a STREAMS k 0
            XADD k * a 1; XREADGROUP GROUP g b STREAMS k >; XCLAIM k g b 0 1 2; XAUTOCLAIM k g c 0 0; XACK k g 1; XDEL k 2-1
            XACKDEL k g ACKED IDS 1 4; XGROUP DELCONSUMER k g a; XTRIM k MINID 2; XINFO GROUPS k
            XADD k IDMP p 1 * a 1; XIDMPRECORD k p 2 4; XNACK k g SILENT IDS 2 1 4 FORCE; XCFGSET k IDMP-MAXSIZE 1
            XREADGROUP GROUP g c CLAIM 0 MAXCOUNT 2 STREAMS k >; XTRIM copy MAXLEN ~ 1; XTRIM copy DELREF MAXLEN 0; XSETID copy 9",
        b"+array\r\n" => "ARSCAN k 18446744073709551614 0; ARGETRANGE k 0 20; ARLASTITEMS k 9; ARINFO k FULL; AROP k 0 9999 SUM
            AROP k 0 9999 XOR; ARGREP k - + RE a.|1 NOCASE; ARINSERT k a; ARSET k 3 b c; ARDEL k 1 5000; ARRING k 4 x y
            ARRING copy 9999 z; ARDELRANGE copy 2 18446744073709551614",
        b"+ReJSON-RL\r\n" => "JSON.GET k INDENT x; JSON.RESP k; JSON.STRLEN k $..*; JSON.NUMINCRBY k $..* 1
            JSON.ARRAPPEND k $.* 1; JSON.ARRPOP k $..*; JSON.DEL k $..a; JSON.MERGE copy $ {}; JSON.CLEAR copy $.*",
        b"+MBbloom--\r\n" => "BF.INFO k; BF.DEBUG k; BF.SCANDUMP k 0; BF.SCANDUMP k 2; BF.MEXISTS k a z; BF.MADD k v w x y z",
        _ => "GET k; INCR k; BITCOUNT k; PFCOUNT k; APPEND k x",
    }
}

/// The input is a payload without its checksum.
pub fn restore(input: &[u8]) {
    let checksum = crc_fast::checksum(CrcAlgorithm::Crc64Redis, input);
    use_payload(
        &mut session(input),
        &[input, &checksum.to_le_bytes()].concat(),
    );
}

/// Returns whether the payload was accepted.
pub fn use_payload(session: &mut Session, payload: &[u8]) -> bool {
    let replies = session.run("RESTORE k 0 ? REPLACE; TYPE k", payload);
    let Some(kind) = replies.strip_prefix(b"+OK\r\n") else {
        return false;
    };
    session.run(&format!("{ANY}; {}", uses(kind)), b"");
    if let Some(changed) = session.bulk("DUMP k", b"") {
        let reply = session.run("RESTORE k 0 ? REPLACE", &changed);
        assert_eq!(reply.escape_ascii().to_string(), r"+OK\r\n");
    }
    session.run("DEL k copy other", b"");
    true
}

pub fn restore_seeds() -> Vec<Vec<u8>> {
    let mut session = session(b"");
    session.run(SAMPLES, b"");
    let dumps = (0..SAMPLE_KEYS).map(|key| session.bulk(&format!("DUMP {key}"), b"").unwrap());
    let current = dumps.map(|dump| dump[..dump.len() - 8].to_vec());
    current
        .chain(
            old_values()
                .iter()
                .map(|value| [value, &b"\x09\x00"[..]].concat()),
        )
        .collect()
}

/// The encodings that are read but not written: a zipmap, text scores, ziplists, hashes by template, an
/// array's numbers, and JSON as a tree and as CBOR.
pub fn old_values() -> Vec<Vec<u8>> {
    let ziplist = b"\x10\x10\0\0\0\x0d\0\0\0\x02\0\x00\x01a\x03\xf2\xff";
    let mut values = vec![
        b"\x09\x08\x01\x01a\x01\x00b\xff\xff".to_vec(),
        b"\x03\x02\x01a\x011\x01b\xfe".to_vec(),
        b"\x1f\x01\x02\x01a\x02bb\x01x\xc0\x05".to_vec(),
        b"\x1d\x01\x02\x01a\x02bb\x0e\x0e\0\0\0\x03\0\x07\x01\x81x\x02\x05\x01\xff".to_vec(),
        b"\x1c\x02\x01\x03\x00\x01\x07\0\0\0\0\0\0\0\x05\x02\0\0\0\0\0\0\x04\x40".to_vec(),
        b"\x07\x81\x45\xe2\x52\x38\xdf\x91\x2c\x00\x02\x20\x02\x01\x02\x40\x80\x05\x01a\x02\x08\x02\x07\x00".to_vec(),
        b"\x07\x81\x45\xe2\x52\x38\xdf\x91\x2c\x04\x05\x0d\xa1\x61a\x83\x20\xf9\x3c\x00\xd8\x54\x42\x66\x2e\x00".to_vec(),
    ];
    let heads: [&[u8]; 4] = [b"\x0a", b"\x0c", b"\x0d", b"\x0e\x01"];
    values.extend(heads.map(|head| [head, ziplist].concat()));
    values
}

/// A dense sketch has one length, so the input of one is repeated to fill that.
pub fn hyperloglog(input: &[u8]) {
    const DENSE_BYTES: usize = 16 + 12_288;
    let sketch = match input {
        [b'H', b'Y', b'L', b'L', 0, .., 0] => {
            input.iter().copied().cycle().take(DENSE_BYTES).collect()
        }
        _ => input.to_vec(),
    };
    let uses =
        "SET k ?; PFCOUNT k; PFDEBUG DECODE k; PFADD k a b c d; PFCOUNT k; DEL other; PFADD other z
        PFCOUNT k other; PFMERGE other k; PFDEBUG TODENSE k";
    session(input).run(uses, &sketch);
}

pub fn hyperloglog_seeds() -> Vec<Vec<u8>> {
    let mut session = session(b"");
    let steps = [
        "PFADD seed",
        "PFADD seed a b c d e f g h",
        "PFCOUNT seed",
        "PFDEBUG TODENSE seed",
    ];
    let sketches = steps.map(|step| {
        session.run(step, b"");
        session.bulk("GETRANGE seed 0 99", b"").unwrap()
    });
    sketches.into()
}
