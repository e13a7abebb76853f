//! What stands in for the modules that Redis 8 bundles.

use crate::support::{Program, Server};

#[test]
fn clients_find_json_and_bloom_filters() {
    let server = Server::aeon("");
    let mut client = server.client();
    let list =
        "[[name, ReJSON, ver, 81000, path, , args, []], [name, bf, ver, 81000, path, , args, []]]";
    client.check("MODULE LIST", list);
    assert_eq!(client.run("HELLO").field("modules").to_string(), list);
    let info = client.run("INFO modules").to_string();
    assert!(
        info.contains("module:name=ReJSON,ver=81000,")
            && info.contains("module:name=bf,ver=81000,")
    );
    let listed = client.run("COMMAND LIST FILTERBY MODULE bf");
    assert_eq!(listed.sorted(1), client.run("ACL CAT bloom").sorted(1));
}

#[test]
fn the_bundled_modules_may_be_loaded_and_the_missing_ones_are_named() {
    let server = Server::aeon(
        "--loadmodule /lib/redisbloom.so INITIAL_SIZE 400 --loadmodule ./redisearch.so \
         --loadmodule /lib/rejson.so --loadmodule redistimeseries.so",
    );
    for feature in ["search", "time series"] {
        assert!(
            server
                .log()
                .contains(&format!("Aeon does not support {feature}"))
        );
    }
    let mut client = server.client();
    client.check("CONFIG GET bf-initial-size", "[bf-initial-size, 400]");
    for (command, feature) in [
        ("FT.SEARCH index *", "search"),
        ("TS.ADD k * 1", "time series"),
        ("CF.ADD k a", "cuckoo filters"),
        ("CMS.QUERY k a", "count-min sketches"),
        ("TOPK.LIST k", "top-k sketches"),
        ("TDIGEST.CREATE k", "t-digest sketches"),
    ] {
        client.fails(command, feature);
    }
    let refusal = Server::stopped(Program::Aeon, "--loadmodule other.so").refuses_to_start();
    assert!(refusal.contains("loading a module is not supported"));
}

#[test]
fn access_can_be_given_by_their_categories() {
    let server = Server::aeon("");
    let mut client = server.client();
    client.run("ACL SETUSER ann on nopass ~doc* +@json -@write +bf.exists +@search");
    client.run("AUTH ann any");
    client.talk(&[("JSON.GET doc", "nil"), ("BF.EXISTS doc a", "0")]);
    for command in [
        "JSON.SET doc $ 1",
        "BF.CARD doc",
        "JSON.MGET doc other $",
        "JSON.DEBUG MEMORY other",
    ] {
        client.fails(command, "NOPERM");
    }
}
