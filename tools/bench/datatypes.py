"""Lists, hashes, sets, sorted sets and pub/sub."""

import selectors
import threading

from .client import Client
from .figures import REPEATS, Measurement, Samples, cpu, memory
from .server import KEY, VALUE, Program, Server

MEMBER = "ele:__rand_int__"
PLAIN_TESTS = ["INCR", "LPUSH", "RPUSH", "LPOP", "RPOP", "SADD", "HSET", "SPOP", "ZADD", "ZPOPMIN"]


def default_tests(program: Program) -> Samples:
    with Server(program) as server:
        for test in REPEATS * PLAIN_TESTS:
            yield cpu(f"{test}, -P 16", server.load(250_000, "-t", test), 1.3, 1.6)
        for _ in range(REPEATS):
            yield cpu("MSET of 10 keys, -P 16", server.load(50_000, "-t", "MSET"), 1.3, 1.6)
        # redis-benchmark's own LRANGE tests would count the LPUSH that comes before each.
        server.client.repeat(["LPUSH", "range", VALUE], 1000)
        for length in [100, 300, 500, 600]:
            load = server.load(2_000_000 // length, "LRANGE", "range", 0, length - 1)
            yield cpu(f"LRANGE_{length}, -P 16", load, 1.3, 1.6)


def collection_sizes(program: Program) -> Samples:
    ten_fields = [word for nth in range(10) for word in [f"field:{nth}", MEMBER]]
    for label, command, elements, target in [
        ("a field of a large hash", ["HSET", "key", MEMBER, MEMBER], 10**6, 0.85),
        ("a member of a large sorted set", ["ZADD", "key", "__rand_int__", MEMBER], 10**6, 0.85),
        ("a member of a large set", ["SADD", "key", MEMBER], 10**6, 1.0),
        ("an element of a large list", ["RPUSH", "key", MEMBER], 10**6, 1.05),
        ("a hash of 10 fields", ["HSET", KEY, *ten_fields], 100_000, 1.0),
    ]:
        with Server(program) as server:
            empty, count = server.resident_bytes(), program.scaled(elements)
            server.client.repeat(command, count)
            yield memory(label, (server.settled_bytes() - empty) / count, target)


def drain(subscribers: list[Client], done: threading.Event) -> None:
    with selectors.DefaultSelector() as selector:
        for subscriber in subscribers:
            selector.register(subscriber.socket, selectors.EVENT_READ, subscriber.socket)
        while not done.is_set():
            for key, _ in selector.select(0.05):
                key.data.recv(1 << 20)


def publishing(program: Program) -> Samples:
    with Server(program) as server:
        subscribers = [Client(server.port) for _ in range(50)]
        for subscriber in subscribers:
            subscriber("SUBSCRIBE", "news")
        done = threading.Event()
        reader = threading.Thread(target=drain, args=(subscribers, done))
        reader.start()
        try:
            load = server.load(60_000, "PUBLISH", "news", VALUE)
        finally:
            done.set()
            reader.join()
        yield cpu("PUBLISH to 50 subscribers, -P 16", load, None, 1.0)


MEASUREMENTS = [
    Measurement(default_tests, in_step=True),
    Measurement(collection_sizes, once=True),
    Measurement(publishing),
]
