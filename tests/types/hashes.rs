use super::talk;
use crate::support::{Server, encode, words};

#[test]
fn fields_are_set_counted_and_removed() {
    talk(
        "",
        &[
            ("HSET h a 1 b 0.1", "2"),
            ("HSETNX h a 2", "0"),
            (
                "HINCRBY h a 9223372036854775807",
                "-ERR increment or decrement would overflow",
            ),
            ("HINCRBYFLOAT h b 0.2", "0.3"),
            ("HINCRBY h b 1", "-ERR hash value is not an integer"),
            ("HGETALL h", "[a, 1, b, 0.3]"),
            ("HRANDFIELD h 5", "[a, b]"),
            ("HSCAN h 0 MATCH a NOVALUES", "[0, [a]]"),
            ("HGETDEL h FIELDS 3 a b c", "[1, 0.3, nil]"),
            ("EXISTS h", "0"),
        ],
    );
}

#[test]
fn a_deadline_survives_an_increment_and_a_change_of_encoding_but_not_a_write() {
    talk(
        "--hash-max-listpack-entries 2",
        &[
            ("HSET h a 1 b 2", "2"),
            ("HEXPIREAT h 4102444800 FIELDS 3 a b c", "[1, 1, -2]"),
            ("HEXPIREAT h 4102444801 LT FIELDS 1 a", "[0]"),
            ("OBJECT ENCODING h", "listpackex"),
            ("HINCRBY h a 1", "2"),
            ("HSET h b 3 c 4", "1"),
            ("OBJECT ENCODING h", "hashtable"),
            ("HEXPIRETIME h FIELDS 2 a b", "[4102444800, -1]"),
            ("HGETEX h PERSIST FIELDS 1 a", "[2]"),
            ("HSETEX h FNX EX 100 FIELDS 2 a 1 d 1", "0"),
            ("HEXPIRE h 0 FIELDS 1 c", "[2]"),
            ("HTTL h FIELDS 2 a c", "[-1, -2]"),
        ],
    );
}

#[test]
fn a_refused_write_creates_no_key() {
    talk(
        "",
        &[
            ("HINCRBYFLOAT h a inf", "-ERR value is NaN or Infinity"),
            ("HSETEX h FXX FIELDS 1 a 1", "0"),
            ("HSETEX h PXAT 1 FIELDS 1 a 1", "1"),
            ("EXISTS h", "0"),
        ],
    );
}

#[test]
fn a_command_removes_only_the_due_fields_that_it_names() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.talk(&[
        ("DEBUG SET-ACTIVE-EXPIRE 0", "OK"),
        ("HSET h kept 1", "1"),
        ("HSETEX h PX 1 FIELDS 3 a 5 b 5 c 5", "1"),
    ]);
    client.wait_for("HKEYS h", "[kept]");
    client.talk(&[
        ("HLEN h", "4"),
        ("HGET h a", "nil"),
        ("HINCRBY h b 1", "1"),
        ("HLEN h", "3"),
        ("HTTL h FIELDS 2 b c", "[-1, -2]"),
    ]);
}

#[test]
fn fields_expire_without_being_touched() {
    for flags in ["", "--hash-max-listpack-entries 0"] {
        let server = Server::aeon(flags);
        let mut client = server.client();
        client.check("HSETEX h PX 20 FIELDS 2 a 1 b 2", "1");
        client.wait_for("DBSIZE", "0");
        client.wait_for_info("expired_subkeys", "2");
    }
}

/// Valkey writes these forms to its replicas and to its AOF.
#[test]
fn what_only_valkey_allows_is_replayed_and_still_refused_to_clients() {
    let valkeys_own = [
        "HSETEX h KEEPTTL KEEPTTL FIELDS 3 a 1 b 2 c 3",
        "HSETEX h PXAT 99999999999999000 FIELDS 1 a 1",
        "HPEXPIREAT h 4102444800000 XX LT FIELDS 2 a b",
        "HPEXPIREAT h 9000000000000000000 FIELDS 1 c",
    ];
    let mut server = Server::aeon("--appendonly yes");
    let mut client = server.client();
    valkeys_own
        .iter()
        .for_each(|command| client.fails(command, "ERR"));
    server.stop();
    let log = valkeys_own.map(|command| encode(&words(command))).concat();
    std::fs::write(server.path("appendonlydir/appendonly.aof.1.incr.aof"), log).unwrap();
    server.started().client().check(
        "HPEXPIRETIME h FIELDS 3 a b c",
        "[4102444800000, -1, 70368744177663]",
    );
}
