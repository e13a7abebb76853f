"""Each is a path through the manual, with checks of what its steps should have done."""

import re
from collections.abc import Callable

from .machine import Terminal, assert_says

KEYS = 1000


class Data:
    """Keys that grow in number, so that a step which goes back to old files is noticed."""

    def __init__(self, shell: Terminal, cli: str = "redis-cli") -> None:
        self.shell, self.count = shell, KEYS
        shell.run(f"seq {KEYS} | sed 's/.*/SET key:& &/' | {cli} >/dev/null")

    def is_served_by(self, server: str, cli: str = "redis-cli") -> None:
        self.shell.wait_for(f"{cli} PING", "PONG")
        runs = "aeon" if "aeon_version" in self.shell.run(f"{cli} INFO server") else "redis"
        assert runs == server, f"{runs} is running"
        assert self.shell.run(f"{cli} DBSIZE") == str(self.count), f"expected {self.count} keys"
        self.count += 1
        self.shell.run(f"{cli} SET key:{self.count} new")


def redis_beside_aeon(shell: Terminal, settings: str = "") -> Data:
    shell.run(f"""sudo apt-get install redis-server
        printf '{settings}' | sudo tee -a /etc/redis/redis.conf
        sudo systemctl restart redis-server""")
    data = Data(shell)
    shell.run("redis-cli SAVE")
    shell.follow("operations: Install the package")
    data.is_served_by("redis")
    return data


def process_id(shell: Terminal) -> str:
    return shell.run("redis-cli INFO server | grep process_id")


def first_look(shell: Terminal) -> None:
    assert_says(shell.follow("README: Run it"), "PONG")
    shell.end_job()


def trial(shell: Terminal) -> None:
    data = redis_beside_aeon(shell, "unixsocket /run/redis/socket\\nunixsocketperm 777\\n")
    files = "sudo find /etc/redis /run/redis /var/lib/redis /var/log/redis -printf '%p %i %T@\\n'"
    before = shell.run(files)
    shell.follow("README: Try it on your data")
    shell.expect("redis-cli -p 6380 DBSIZE && redis-cli -p 6380 FLUSHALL", str(KEYS))
    shell.end_job()
    assert_says(shell.follow("migration: Check first"), f"{KEYS} keys", "Redis 7.0", "would start")
    shell.expect("sudo aeon-server --check /etc/redis/redis.conf", "as the server's user")

    status, said = shell.attempt("""echo 'MemAvailable: 100 kB' >/tmp/meminfo
        sudo unshare --mount sh -c 'mount --bind /tmp/meminfo /proc/meminfo &&
            aeon-server --check /etc/redis/redis.conf --key-load-delay 10000'""")
    assert status == 2 and "too little free memory" in said
    assert shell.run(files) == before, "the live server's files have changed"
    data.is_served_by("redis", "redis-cli -s /run/redis/socket")


def swap(shell: Terminal, settings: str = "") -> None:
    data = redis_beside_aeon(shell, settings)
    shell.follow("migration: Check first")
    shell.follow("migration: Swap under Debian's unit")
    data.is_served_by("aeon")
    shell.run("redis-cli ACL SETUSER ann on '>secret' +@read && redis-cli CONFIG REWRITE")
    shell.run("sudo apt-get install --reinstall redis-server")
    data.is_served_by("aeon")
    shell.follow("migration: Undo the swap")
    data.is_served_by("redis")
    shell.expect("redis-cli ACL USERS", "ann")


def swap_with_aof(shell: Terminal) -> None:
    swap(shell, 'appendonly yes\\nsave ""\\n')


def diverted(shell: Terminal) -> None:
    data = redis_beside_aeon(shell)
    shell.run("""sudo dpkg-divert --rename --add /usr/bin/redis-server
        sudo install /usr/bin/aeon-server /usr/bin/redis-server
        sudo systemctl restart redis-server""")
    data.is_served_by("aeon")
    shell.follow("migration: Undo a swap made with dpkg-divert")
    shell.run("sudo systemctl restart redis-server")
    data.is_served_by("redis")


def move(shell: Terminal) -> None:
    shell.run("sudo install -D -m 644 /dev/null /etc/redis/users.acl")
    settings = "appendonly yes\\naclfile /etc/redis/users.acl\\nunixsocket /run/redis/socket\\n"
    data = redis_beside_aeon(shell, settings)
    shell.follow("migration: Move to aeon.service")
    data.is_served_by("aeon", "sudo redis-cli -s /run/aeon/socket")
    shell.run("redis-cli ACL SAVE && redis-cli CONFIG REWRITE && sudo systemctl restart aeon")
    data.is_served_by("aeon")
    shell.follow("migration: Move back to Debian's unit")
    data.is_served_by("redis")
    shell.run("sudo apt-get purge redis-server redis-tools && test ! -e /var/lib/redis")


def by_hand(shell: Terminal) -> None:
    redis_beside_aeon(shell)
    shell.run("sudo systemctl stop redis-server && mkdir data && echo 'dir data' >redis.conf")
    shell.start("redis-server redis.conf")
    data = Data(shell)
    shell.follow("migration: Swap by hand")
    data.is_served_by("aeon")
    shell.follow("migration: Swap by hand", lambda text: text.replace("aeon-", "redis-"))
    data.is_served_by("redis")


def replication(shell: Terminal) -> None:
    data = redis_beside_aeon(shell)
    restart = "sudo systemctl restart aeon redis-server"
    shell.follow("migration: Start Aeon as a replica")
    shell.follow("migration: Fail over to Aeon")
    data.is_served_by("aeon", "redis-cli -p 6380")
    shell.expect(f"{restart} && redis-cli ROLE", "slave")
    data.is_served_by("aeon", "redis-cli -p 6380")
    shell.follow("migration: Fail back")
    data.is_served_by("redis")
    shell.expect(f"{restart} && redis-cli -p 6380 ROLE", "slave")
    data.is_served_by("redis")


def sentinel(shell: Terminal) -> None:
    def exchange_ports(text: str) -> str:
        return re.sub(r"\b63(79|80)\b", lambda port: "6380" if port[1] == "79" else "6379", text)

    data = redis_beside_aeon(shell)
    shell.run("""echo 'sentinel monitor main 127.0.0.1 6379 1' >sentinel.conf
        redis-server sentinel.conf --sentinel --daemonize yes""")
    shell.follow("migration: Start Aeon as a replica")
    shell.follow("migration: Migrate under Sentinel")
    data.is_served_by("aeon", "redis-cli -p 6380")
    shell.wait_for("redis-cli -p 6380 INFO replication", "state=online")
    shell.follow("migration: Migrate under Sentinel", exchange_ports)
    data.is_served_by("redis")
    shell.run("sudo systemctl stop aeon && sudo systemctl restart redis-server")
    data.is_served_by("redis")


def upgrade(shell: Terminal) -> None:
    data = redis_beside_aeon(shell)
    shell.follow("migration: Swap under Debian's unit")
    shell.run("""echo 'port 6380' | sudo tee -a /etc/aeon/aeon.conf && sudo systemctl start aeon
        rm target/*.deb && mv newer/*.deb target""")
    own = Data(shell, "redis-cli -p 6380")
    shell.start("aeon-server --port 6381")
    said = shell.follow("operations: Upgrade the package")
    assert_says(said, "Restarting aeon.service", "Restarting redis-server.service")
    assert said.count("still runs the old") == 1
    shell.end_job()
    shell.run("""for pid in $(pgrep -x aeon-server); do
        sudo test /proc/$pid/exe -ef /usr/bin/aeon-server; done""")
    data.is_served_by("aeon")
    own.is_served_by("aeon", "redis-cli -p 6380")
    shell.expect("sudo apt-get remove aeon-server", "redis-server.service is still set to run Aeon")


def package(shell: Terminal) -> None:
    shell.follow("operations: Install the package")
    shell.follow("operations: Start the service")
    data = Data(shell)
    shell.follow("persistence: Backing up")
    shell.run("redis-cli FLUSHALL")
    shell.follow("persistence: Restoring")
    data.is_served_by("aeon")

    shell.run("mkdir own && cd own && cp ../backup.rdb dump.rdb")
    shell.start("aeon-server --dir own --port 6380 --appendonly yes --enable-debug-command yes")
    shell.follow("persistence: Faults", lambda text: f"cd own\n{text}")
    shell.end_job()
    shell.run("sudo apt-get install ./target/aeon-server-dbgsym_*.deb")
    shell.start("aeon-server --dir own --port 6380 --enable-debug-command yes")
    shell.attempt("redis-cli -p 6380 DEBUG SEGFAULT")
    shell.wait_for("cat ~/terminal", "aeon_server::")

    assert_says(shell.follow("operations: Remove the package"), "Keeping /var/lib/aeon", "userdel")
    shell.run("sudo test -s /var/lib/aeon/dump.rdb && sudo test ! -e /etc/aeon/aeon.conf")
    assert shell.attempt("pgrep aeon-server")[0] == 1
    assert shell.run("find /etc/systemd -name 'aeon*'") == ""
    shell.follow("operations: Install the package")
    shell.follow("operations: Start the service")
    data.is_served_by("aeon")
    shell.run("redis-cli CONFIG REWRITE")


def source(shell: Terminal) -> None:
    shell.run("sudo apt-get install redis-tools")
    shell.follow("operations: Install from source")
    shell.follow("operations: Start the service")
    data, before = Data(shell), process_id(shell)
    shell.run("redis-cli CONFIG REWRITE")
    shell.follow("operations: Upgrade from source")
    assert process_id(shell) != before
    data.is_served_by("aeon")
    shell.follow("operations: Remove an installation from source")
    assert shell.run("find /usr/local -name '*aeon*'") == ""
    shell.run("sudo test -s /var/lib/aeon/dump.rdb")


def start_node(shell: Terminal, program: str, number: int) -> None:
    address = f"10.0.0.{number}"
    shell.run(f"""mkdir node{number} && {program} --dir node{number} --bind {address} \\
        --bind-source-addr {address} --protected-mode no --cluster-enabled yes --appendonly yes \\
        --repl-diskless-sync-delay 0 --logfile log --daemonize yes --pidfile pid""")
    shell.wait_for(f"redis-cli -h {address} PING", "PONG")


def create_cluster(shell: Terminal, program: str, first: int) -> None:
    """The nodes before `first` are running already."""
    shell.preamble += "\nexport REDISCLI_CLUSTER_YES=1"
    for number in range(first, 7):
        start_node(shell, program, number)
    shell.follow("cluster: Create a cluster")


ADDRESSES = "for n in {1..6}; do sudo ip address add 10.0.0.$n/32 dev lo; done"


def new_cluster(shell: Terminal) -> None:
    shell.follow("operations: Install the package")
    shell.run(ADDRESSES)
    create_cluster(shell, "aeon-server", 1)
    shell.wait_for("redis-cli -c -h 10.0.0.3 GET hello", "world")


def cluster_swap(shell: Terminal) -> None:
    shell.run(ADDRESSES)
    redis_beside_aeon(shell)
    shell.run("""redis-cli FLUSHALL && sudo tee -a /etc/redis/redis.conf <<<'bind 127.0.0.1 10.0.0.1
        bind-source-addr 10.0.0.1
        protected-mode no
        cluster-enabled yes
        appendonly yes'
        sudo systemctl restart redis-server""")
    create_cluster(shell, "redis-server", 2)
    shell.wait_for("redis-cli INFO replication", "state=online")
    replica = shell.run("redis-cli ROLE | grep '^10[.]'")
    shell.preamble += f"\nnode=10.0.0.1 replica={replica}"
    assert_says(shell.follow("migration: Check first"), "one of 6 nodes, a primary", "1 keys")

    def swap_between(step: str) -> Callable[[str], str]:
        def change(block: str) -> str:
            if "master_link_status" in block:
                shell.follow(step)
            return block

        return change

    steps = {"migration: Swap under Debian's unit": True, "migration: Undo the swap": False}
    for step, is_aeon in steps.items():
        shell.wait_for(f"redis-cli -h {replica} INFO replication", "master_link_status:up")
        shell.follow("cluster: Swap the nodes of a running cluster", swap_between(step))
        shell.wait_for("redis-cli CLUSTER FAILOVER", "OK")
        shell.wait_for("redis-cli INFO replication", "state=online")
        assert ("aeon_version" in shell.run("redis-cli INFO server")) == is_aeon
        shell.expect("redis-cli GET hello", "world")


ALL: list[Callable[[Terminal], None]] = [
    *(first_look, trial, package, source, upgrade),
    *(swap, swap_with_aof, diverted, move, by_hand, replication, sentinel),
    *(new_cluster, cluster_swap),
]
