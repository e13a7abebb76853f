use super::talk;
use crate::support::Server;

#[test]
fn elements_are_sorted_by_themselves_or_by_other_keys() {
    talk(
        "",
        &[
            ("RPUSH l 10 2 1", "3"),
            ("SORT l", "[1, 2, 10]"),
            ("SORT l ALPHA DESC LIMIT 0 2", "[2, 10]"),
            ("MSET w_1 3 w_2 1 w_10 2", "OK"),
            ("HSET h_2 name two", "1"),
            (
                "SORT l BY w_* GET # GET h_*->name",
                "[2, two, 10, nil, 1, nil]",
            ),
            ("SORT l BY nosort DESC STORE out", "3"),
            ("LRANGE out 0 -1", "[1, 2, 10]"),
            ("RPUSH l x", "4"),
            (
                "SORT_RO l",
                "-ERR One or more scores can't be converted into double",
            ),
        ],
    );
}

#[test]
fn a_weight_that_many_elements_share_is_copied_once() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("SETRANGE w_a 1000000 x");
    client.run(&format!("RPUSH l{} b", " a".repeat(300)));
    client.check("SORT_RO l BY w_* ALPHA LIMIT 0 2", "[b, a]");
    let status = format!("/proc/{}/status", client.info("process_id"));
    let status = std::fs::read_to_string(status).unwrap();
    let peak = status
        .split_whitespace()
        .skip_while(|word| *word != "VmHWM:")
        .nth(1);
    let peak_kb: u64 = peak.unwrap().parse().unwrap();
    assert!(peak_kb < 150_000, "{peak_kb}");
}
