"""JSON documents and Bloom filters, beside Redis 8.10 with RedisJSON and RedisBloom."""

import json
from statistics import median

from .figures import NEWEST_REDIS, REPEATS, Figure, Goal, Measurement, Sample, Samples, cpu, memory
from .server import KEY, Program, Server

DOCUMENTS = 100_000


def order(tag: str) -> dict[str, object]:
    """About 1 KB. What would differ from one order to the next holds `tag`."""
    lines = [
        {
            "sku": f"sku-{nth}-{tag}",
            "title": f"Article number {nth} of the catalogue",
            "quantity": nth + 1,
            "price": 19.99 + nth * 10,
            "gift": nth == 2,
        }
        for nth in range(5)
    ]
    return {
        "id": f"order-{tag}",
        "status": "shipped",
        "created": 1_766_300_000_123,
        "customer": {
            "name": f"Customer {tag}",
            "email": f"customer-{tag}@example.com",
            "address": {"street": f"{tag} Long Street", "city": "Springfield", "zip": "49007"},
            "visits": 17,
        },
        "lines": lines,
        "tags": ["priority", "insured", "repeat"],
        "note": f"Leave parcel {tag} at the side door",
        "coupon": None,
    }


def compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


ORDER = compact(order("__rand_int__"))


def with_modules(program: Program) -> Server:
    folder = program.load_generator.parent
    modules = [str(folder / name) for name in ["rejson.so", "redisbloom.so"]]
    return Server(program, *(word for module in modules for word in ["--loadmodule", module]))


def documents(program: Program) -> Samples:
    with with_modules(program) as server:
        empty, count = server.resident_bytes(), program.scaled(DOCUMENTS)
        server.client.repeat(["JSON.SET", KEY, "$", ORDER], count)
        yield memory("a JSON document of 1 KB", (server.settled_bytes() - empty) / count, 0.8)
        for label, requests, command in REPEATS * [
            ("JSON.GET of 1 KB", 50_000, ["JSON.GET", KEY, "$"]),
            ("JSON.SET of 1 KB", 30_000, ["JSON.SET", KEY, "$", ORDER]),
            ("JSON.GET of one field", 100_000, ["JSON.GET", KEY, "$.lines[3].price"]),
            ("JSON.SET of one field", 100_000, ["JSON.SET", KEY, "$.note", '"n-__rand_int__"']),
            ("JSON.NUMINCRBY", 100_000, ["JSON.NUMINCRBY", KEY, "$.customer.visits", "1"]),
        ]:
            yield cpu(f"{label}, -P 16", server.load(requests, *command, keys=DOCUMENTS), 1.5)


def large_document(program: Program) -> Samples:
    with Server(program) as server:
        orders = [order(f"{nth:012}") for nth in range(10_000)]
        costs = []
        for held in [orders[:1], orders]:
            server.client("JSON.SET", "key", "$", compact({"orders": held}))
            change = ["JSON.SET", "key", f"$.orders[{len(held) // 2}].status", '"__rand_int__"']
            costs.append(median(server.load(100_000, *change).cpu_ns for _ in range(REPEATS)))
        name = "JSON.SET of one field in 10 MB, over that in 1 KB"
        yield Sample(Figure(name, "times the CPU", Goal.UNDER, 1.1), costs[1] / costs[0])


def filters(program: Program) -> Samples:
    with with_modules(program) as server:
        server.client("BF.RESERVE", "key", "0.01", 10**6)
        for name in REPEATS * ["BF.ADD", "BF.EXISTS"]:
            yield cpu(f"{name}, -P 16", server.load(250_000, name, "key", "ele:__rand_int__"), 1.5)


MEASUREMENTS = [
    Measurement(documents, in_step=True, peers=NEWEST_REDIS),
    Measurement(large_document, aeon_only=True),
    Measurement(filters, in_step=True, peers=NEWEST_REDIS),
]
