"""The load from which tools/pgo takes its profile. It needs nothing but the server.

Code that never runs here is compiled for size, so every data type and every job takes part.
"""

import random
import sys
from pathlib import Path

from .client import Client, encode, wait_until
from .server import Program, Server

KEYS = 20_000
SCRIPT = "redis.call('SET',KEYS[1],ARGV[1]);return{redis.call('GET',KEYS[1]),#ARGV}"
DOCUMENT = '{"id":@,"name":"user@","tags":["a","b"],"address":{"city":"x","zip":1.5},"n":0}'
# Each @ is a number below KEYS, and each % one below 50.
LOADS = [
    *3 * ["SET key:@ value:@:abcdefghijklmnopqrstuv", "GET key:@"],
    f"SET long:@ {'0123456789' * 30};GET long:@;STRLEN long:@",
    "SET brief:@ @ PX 20;SETEX session:@ 1000 @;TTL session:@;EXPIRE key:@ 1000;GET session:@",
    "MSET key:@ a key:@ b key:@ c key:@ d;MGET key:@ key:@ key:@ key:@;EXISTS key:@;DEL key:@",
    "INCR counter:@;PING;APPEND log:% @;SETBIT bits @ 1;GETBIT bits @;PFADD sketch:% @",
    "LPUSH list element:@;RPUSH list element:@;RPUSH list:% @;LPUSH list:@ a b",
    "LRANGE list 0 99;LINDEX list %;LLEN list",
    "LPOP list;RPOP list:%;LMOVE list:@ list RIGHT LEFT;RPOP list",
    "SADD set member:@;SADD set:% @;SADD tags:@ a b;SISMEMBER set member:@;SMEMBERS tags:@",
    "SADD set member:@ member:@;SPOP set;SREM set:% @;SCARD set",
    "HSET hash field:@ @;HSET hash:@ name @ field:% @;HGET hash field:@;HGET hash:@ name",
    "HGETALL hash:@;HINCRBY hash:% n 1;HDEL hash field:@;HEXPIRE hash:@ 1000 FIELDS 1 name",
    "ZADD board @ member:@;ZADD board:% @ m%;ZINCRBY board 1.5 member:@;ZSCORE board member:@",
    "ZRANGE board 0 9 WITHSCORES;ZRANK board member:@;ZRANGEBYSCORE board @ +inf LIMIT 0 5",
    "ZADD board @ member:@;ZPOPMIN board;ZREM board member:@;GEOADD places %.@ %.@ place:@",
    "XADD stream * field @;XREADGROUP GROUP group c COUNT 1 STREAMS stream >;XLEN stream",
    "XADD capped MAXLEN ~ 1000 * field @;XRANGE stream - + COUNT 5;XACK stream group @-0",
    "ARSET array @ element:@;ARGET array @;ARRING ring 100 @;BF.ADD filter @;BF.EXISTS filter @",
    f"JSON.SET doc:% $ {DOCUMENT};JSON.GET doc:%;JSON.GET doc:% $.address.city",
    "JSON.SET doc:% $.id @;JSON.NUMINCRBY doc:% $.n 1",
    "EVALSHA SHA 1 key:@ @;PUBLISH news:% @;SCAN @ COUNT 5",
    "MULTI;INCR counter:@;SET key:@ @;EXEC",
]


def run(clients: list[Client], load: str, sha: str, chance: random.Random) -> None:
    """A load, both pipelined and not."""

    def filled(template: str) -> bytes:
        for mark, bound in [("@", KEYS), ("%", 50)]:
            first, *rest = template.split(mark)
            template = first + "".join(f"{chance.randrange(bound)}{text}" for text in rest)
        return encode([sha if word == "SHA" else word for word in template.split()])

    templates = load.split(";")
    for depth, turns in [(16, 200), (1, 200)]:
        for _ in range(turns // len(templates)):
            for template in templates:
                # The parts of a transaction cannot be repeated one by one.
                count = 1 if "MULTI" in templates else depth
                for client in clients:
                    client.socket.sendall(b"".join(filled(template) for _ in range(count)))
                for client in count * clients:
                    client.read()


def save_in_background(client: Client, command: str) -> None:
    client(command)
    flags = ["rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled"]
    wait_until("it is saved", lambda: all(client.info("persistence")[f] == "0" for f in flags))


def shut_down(server: Server) -> None:
    """The profile is written on the way out."""
    server.client.socket.sendall(b"SHUTDOWN NOSAVE\r\n")
    server.process.wait()


def train(server: Server) -> None:
    client, chance = server.client, random.Random(1)
    clients, sha = [Client(server.port) for _ in range(8)], client("SCRIPT", "LOAD", SCRIPT)
    client("XGROUP", "CREATE", "stream", "group", "$", "MKSTREAM")
    client.pipeline(["JSON.SET", f"doc:{n}", "$", DOCUMENT.replace("@", "1")] for n in range(50))
    subscriber = Client(server.port)
    subscriber("SUBSCRIBE", "news:1")
    for load in LOADS:
        run(clients, load, sha, chance)
    for size in 50 * [100_000, 1_000_000]:
        client.pipeline([["SET", "large", "x" * size], ["GET", "large"]])
    client("DEBUG", "RELOAD")
    save_in_background(client, "BGSAVE")

    with Server(server.program) as replica:
        replica.client("REPLICAOF", "127.0.0.1", server.port)
        client("WAIT", 1, 0)
        client("CONFIG", "SET", "appendonly", "yes")
        save_in_background(client, "PING")
        for load in LOADS[:10]:
            run(clients, load, sha, chance)
        client("WAIT", 1, 0)
        shut_down(replica)
    client("DEBUG", "LOADAOF")

    limit = int(client.info("memory")["used_memory"]) // 2
    client("CONFIG", "SET", "appendonly", "no", "maxmemory-policy", "allkeys-lru")
    client("CONFIG", "SET", "maxmemory", limit)
    server.fill(100_000)
    client("MEMORY", "PURGE")
    run(clients, LOADS[1], sha, chance)


def main() -> None:
    program = Program("aeon", Path(sys.argv[1]).absolute(), Path(), 1.0)
    flags = "--enable-debug-command yes --snapshot-method incremental --repl-diskless-sync-delay 0"
    with Server(program, *flags.split()) as server:
        train(server)
        shut_down(server)


if __name__ == "__main__":
    main()
