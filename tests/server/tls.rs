//! TLS, with certificates made by `openssl` and with `redis-cli` as the client.

use tempfile::TempDir;

use super::shell;
use crate::support::cluster::{Cluster, bus_port, id_of, new_node};
use crate::support::{Program, Server, free_port, peer_tool};

/// Two authorities, `one` and `two`, and a certificate from each: `one.crt` with `one.key`.
struct Authorities(TempDir);

impl Authorities {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        for name in ["one", "two"] {
            let authority =
                format!("{new} -subj /CN=ca-{name} -keyout ca-{name}.key -out ca-{name}.crt");
            let signed = format!(
                "-CA ca-{name}.crt -CAkey ca-{name}.key -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:{name}.test"
            );
            shell(folder.path(), &format!("{authority} && {new} -subj /CN={name} {signed} -keyout {name}.key -out {name}.crt")).unwrap();
        }
        Self(folder)
    }

    fn settings(&self, name: &str, dashes: &str) -> String {
        let folder = self.0.path().display();
        format!(
            "{dashes}tls-cert-file {folder}/{name}.crt {dashes}tls-key-file {folder}/{name}.key {dashes}tls-ca-cert-file {folder}/ca-{name}.crt"
        )
    }

    fn serve(&self, program: Program, name: &str, flags: &str) -> (Server, u16) {
        let port = free_port();
        (
            Server::running(
                program,
                &format!("--tls-port {port} {} {flags}", self.settings(name, "--")),
            ),
            port,
        )
    }

    fn cli(&self, port: u16, rest: &str) -> Result<String, String> {
        shell(
            self.0.path(),
            &format!(
                "{} -e --tls -p {port} {rest}",
                peer_tool("redis-cli").display()
            ),
        )
    }

    /// Runs Python, in which `connect` makes a TLS 1.2 connection and has a PING answered.
    fn python(&self, port: u16, code: &str) -> String {
        let script = format!(
            "
import os, signal, socket, ssl, struct
context = ssl.create_default_context(cafile='ca-one.crt')
context.check_hostname, context.verify_flags = False, ssl.VERIFY_DEFAULT
context.maximum_version = ssl.TLSVersion.TLSv1_2
context.load_cert_chain('one.crt', 'one.key')
def connect(session=None):
    link = context.wrap_socket(socket.create_connection(('127.0.0.1', {port})), session=session)
    link.sendall(b'PING\\n')
    link.recv(100)
    return link
{code}"
        );
        std::fs::write(self.0.path().join("client.py"), script).unwrap();
        shell(self.0.path(), "python3 client.py").unwrap()
    }
}

const AS_ONE: &str = "--cacert ca-one.crt --cert one.crt --key one.key";

#[test]
#[ignore = "needs redis-cli and openssl"]
fn a_client_needs_a_trusted_certificate_unless_that_is_optional() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "");
    assert_eq!(
        authorities.cli(port, &format!("{AS_ONE} PING")).unwrap(),
        "PONG\n"
    );
    let (anonymous, stranger) = (
        "--cacert ca-one.crt PING",
        "--cacert ca-one.crt --cert two.crt --key two.key PING",
    );
    assert!(authorities.cli(port, anonymous).is_err() && authorities.cli(port, stranger).is_err());
    server
        .client()
        .check("CONFIG SET tls-auth-clients optional", "OK");
    assert!(authorities.cli(port, anonymous).is_ok() && authorities.cli(port, stranger).is_err());
    assert!(
        crate::support::Client::connect(port)
            .unwrap()
            .try_call(&["PING"])
            .is_err()
    );
}

#[test]
#[ignore = "needs redis-cli, redis-benchmark and openssl"]
fn large_values_and_pipelines_pass_whole() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "");
    shell(
        authorities.0.path(),
        "head -c 20000000 /dev/urandom > value",
    )
    .unwrap();
    authorities
        .cli(port, &format!("{AS_ONE} -x SET big < value"))
        .unwrap();
    authorities
        .cli(
            port,
            &format!("{AS_ONE} GET big | head -c 20000000 | cmp - value"),
        )
        .unwrap();
    let benchmark = peer_tool("redis-benchmark");
    shell(
        authorities.0.path(),
        &format!(
            "{} --tls -p {port} {AS_ONE} -c 10 -P 100 -n 20000 -q INCR n",
            benchmark.display()
        ),
    )
    .unwrap();
    assert!(server.client().call("INCRBY n 0").integer() >= 20_000);
}

#[test]
#[ignore = "needs redis-cli and openssl"]
fn config_set_reloads_certificates_and_keeps_the_old_ones_if_it_cannot() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "");
    let mut client = server.client();
    client.fails(
        "CONFIG SET tls-key-file missing.key",
        "Failed to load private key",
    );
    client.fails(
        "CONFIG SET tls-protocols TLSv1.1",
        "neither TLSv1.2 nor TLSv1.3",
    );
    assert!(authorities.cli(port, &format!("{AS_ONE} PING")).is_ok());
    client.check(
        &format!("CONFIG SET {}", authorities.settings("two", "")),
        "OK",
    );
    assert!(authorities.cli(port, &format!("{AS_ONE} PING")).is_err());
    assert!(
        authorities
            .cli(port, &format!("{} PING", AS_ONE.replace("one", "two")))
            .is_ok()
    );
}

#[test]
#[ignore = "needs python3 and openssl"]
fn a_request_that_arrives_together_with_a_reset_still_runs() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "");
    let pid = server.pid();
    let code = format!(
        "
link = connect()
os.kill({pid}, signal.SIGSTOP)
link.sendall(b'SET last words\\n')
link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))
link.close()
os.kill({pid}, signal.SIGCONT)"
    );
    authorities.python(port, &code);
    server.client().wait_for("GET last", "words");
}

#[test]
#[ignore = "needs python3 and openssl"]
fn sessions_are_resumed_as_far_as_the_cache_allows() {
    let authorities = Authorities::new();
    let code = "first, second = connect(), connect()\nprint(connect(first.session).session_reused)";
    for (flags, resumed) in [
        ("", "True"),
        ("--tls-session-cache-size 0", "True"),
        ("--tls-session-cache-size 1", "False"),
        ("--tls-session-caching no", "False"),
    ] {
        let (_server, port) = authorities.serve(Program::Aeon, "one", flags);
        assert_eq!(authorities.python(port, code).trim(), resumed, "{flags}");
    }
}

#[test]
#[ignore = "needs the peers and openssl"]
fn replication_runs_over_tls_with_a_trusted_primary_alone() {
    let authorities = Authorities::new();
    for (primary, replica) in [
        (Program::Aeon, Program::Aeon),
        (Program::Aeon, Program::Redis70),
        (Program::Redis70, Program::Aeon),
    ] {
        let (primary, port) = authorities.serve(
            primary,
            "one",
            "--repl-diskless-sync-delay 0 --rdbcompression no",
        );
        primary.client().run("DEBUG POPULATE 3000 key 1000");
        let follow = format!("--tls-replication yes --replicaof 127.0.0.1 {port}");
        let (replica, _) = authorities.serve(replica, "one", &follow);
        replica.client().wait_for("DBSIZE", "3000");
        primary.client().run("SET live 1");
        replica.client().wait_for("GET live", "1");
        let (wary, _) = authorities.serve(Program::Aeon, "two", &follow);
        wary.wait_for_log("invalid peer certificate");
    }
}

#[test]
#[ignore = "needs redis-cli and openssl"]
fn a_certificate_logs_in_the_user_that_it_names() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "--tls-auth-clients-user CN");
    let (mut admin, who) = (server.client(), || {
        authorities
            .cli(port, &format!("{AS_ONE} ACL WHOAMI"))
            .unwrap()
    });
    assert_eq!(who(), "default\n");
    assert!(
        admin
            .call("ACL LOG")
            .to_string()
            .contains("reason, tls-cert")
    );
    admin.run("ACL SETUSER one off +@all");
    assert_eq!(who(), "default\n");
    admin.run("ACL SETUSER one on");
    assert_eq!(who(), "one\n");
    assert_eq!(admin.info_number("acl_access_denied_tls_cert"), 2);
    admin.run("CONFIG SET tls-auth-clients-user off");
    assert_eq!(who(), "default\n");
}

#[test]
#[ignore = "needs openssl"]
fn a_replica_can_insist_on_its_primarys_name() {
    let authorities = Authorities::new();
    let (_primary, port) = authorities.serve(Program::Aeon, "one", "--repl-diskless-sync-delay 0");
    let flags = format!(
        "--tls-replication yes --tls-expected-peer-name two.test --replicaof 127.0.0.1 {port}"
    );
    let (replica, _) = authorities.serve(Program::Aeon, "one", &flags);
    replica.wait_for_log("not valid for name");
    let mut client = replica.client();
    client.check(
        "CONFIG SET tls-expected-peer-name \"two.test one.test\"",
        "OK",
    );
    client.wait_for_info("master_link_status", "up");
}

#[test]
#[ignore = "needs redis-cli and openssl"]
fn a_client_past_maxclients_is_told_so() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "--maxclients 1");
    let mut only = server.client();
    only.check("PING", "PONG");
    let refusal = authorities.cli(port, &format!("{AS_ONE} PING"));
    assert!(
        format!("{refusal:?}").contains("max number of clients reached"),
        "{refusal:?}"
    );
    assert_eq!(only.info_number("rejected_connections"), 1);
}

#[test]
#[ignore = "needs redis-cli and openssl"]
fn an_encrypted_key_needs_its_passphrase() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "");
    let mut client = server.client();
    let key = authorities.0.path().join("locked.key");
    let set = |pass: &str| {
        format!(
            "CONFIG SET tls-key-file {} tls-key-file-pass \"{pass}\"",
            key.display()
        )
    };
    let lock = |how: &str| {
        shell(
            authorities.0.path(),
            &format!("openssl {how} -in one.key -out locked.key -passout pass:sesame"),
        )
        .unwrap()
    };
    for cipher in ["aes-256-cbc", "des3"] {
        lock(&format!("pkcs8 -topk8 -v2 {cipher}"));
        client.fails(&set(""), "no passphrase is set");
        client.fails(&set("barley"), "does not open it");
        client.check(&set("sesame"), "OK");
        assert!(authorities.cli(port, &format!("{AS_ONE} PING")).is_ok());
    }
    lock("ec -aes256");
    client.fails(&set("sesame"), "openssl pkcs8 -topk8");
}

#[test]
#[ignore = "needs python3 and openssl"]
fn guards_are_honoured_or_refused() {
    let authorities = Authorities::new();
    let (server, port) = authorities.serve(Program::Aeon, "one", "");
    let resume = "import time\nfirst = connect()\ntime.sleep(1.1)\nprint(connect(first.session).session_reused)";
    assert_eq!(authorities.python(port, resume), "True\n");
    let mut client = server.client();
    client.check("CONFIG SET tls-session-cache-timeout 1", "OK");
    assert_eq!(authorities.python(port, resume), "False\n");
    client.check("CONFIG SET tls-ciphers DEFAULT:@SECLEVEL=2", "OK");
    client.fails("CONFIG SET tls-ciphers DEFAULT:@SECLEVEL=3", "@SECLEVEL");
}

#[test]
#[ignore = "needs the peers and openssl"]
fn a_cluster_s_bus_replicas_and_migrations_run_over_tls() {
    let authorities = Authorities::new();
    let ports = [(); 4].map(|()| free_port());
    let node = |program, name, port| {
        let tls = authorities.settings(name, "--");
        let flags = format!(
            "--tls-port {port} {tls} --tls-cluster yes --tls-replication yes --tls-auth-clients no"
        );
        new_node(program, &flags).started()
    };
    let programs = [Program::Aeon, Program::Redis70, Program::Aeon];
    let mut cluster = Cluster(
        programs
            .into_iter()
            .zip(ports)
            .map(|(program, port)| node(program, "one", port))
            .collect(),
    );
    cluster[0].client().run("CLUSTER ADDSLOTSRANGE 0 9999");
    cluster[1].client().run("CLUSTER ADDSLOTSRANGE 10000 16383");
    let stranger = node(Program::Aeon, "two", ports[3]);
    for (node, port) in [&cluster[1], &cluster[2], &stranger]
        .into_iter()
        .zip(&ports[1..])
    {
        node.client().run(&format!(
            "CLUSTER MEET 127.0.0.1 {} {}",
            ports[0],
            bus_port(&cluster[0])
        ));
        cluster[0]
            .client()
            .run(&format!("CLUSTER MEET 127.0.0.1 {port} {}", bus_port(node)));
    }
    cluster.replicate(2, 1);
    cluster.wait_until_settled();

    // Each client is sent to the port of its own kind.
    let moved = authorities
        .cli(ports[0], &format!("{AS_ONE} GET foo"))
        .unwrap_err();
    assert!(
        moved.contains(&format!("127.0.0.1:{}", ports[1])),
        "{moved}"
    );
    let mut source = cluster[0].client();
    source.fails("GET foo", &format!("127.0.0.1:{}", cluster[1].port));
    source.run("SET bar 1");
    cluster[1].client().run(&format!(
        "CLUSTER SETSLOT 5061 IMPORTING {}",
        id_of(&cluster[0])
    ));
    source.check(&format!("MIGRATE 127.0.0.1 {} bar 0 5000", ports[1]), "OK");
    cluster[1]
        .client()
        .run(&format!("CLUSTER SETSLOT 5061 NODE {}", id_of(&cluster[1])));
    cluster.wait_until_settled();
    cluster.promote(2);
    cluster[2].client().check("GET bar", "1");
}

#[test]
#[ignore = "needs openssl"]
fn slots_move_atomically_over_tls() {
    let tls = Authorities::new();
    let nodes = [free_port(), free_port()].map(|port| {
        let flags = format!(
            "--tls-port {port} {} --tls-replication yes --snapshot-method fork",
            tls.settings("one", "--")
        );
        new_node(Program::Aeon, &flags).started()
    });
    let cluster = Cluster(nodes.into());
    let (mut source, mut target) = (cluster[0].client(), cluster[1].client());
    source.run("CLUSTER ADDSLOTSRANGE 0 16383");
    cluster.introduce(&cluster[1]);
    cluster.wait_until_settled();
    source.run("SETRANGE bar 5000000 end");
    target.run("CLUSTER MIGRATION IMPORT 5061 5061");
    target.wait_for("GETRANGE bar 5000000 -1", "end");
}
