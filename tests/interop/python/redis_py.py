"""A round of ordinary work through redis-py, given nothing but an address."""

import sys

from redis import Redis, WatchError

client = Redis(host="127.0.0.1", port=int(sys.argv[1]))

assert client.set("text", "hello", ex=100)
assert client.get("text") == b"hello"
assert client.hset("hash", mapping={"a": 1, "b": 2}) == 2
assert client.hgetall("hash") == {b"a": b"1", b"b": b"2"}
assert client.zadd("scores", {"ann": 1.5}) == 1
assert client.zscore("scores", "ann") == 1.5
entry = client.xadd("log", {"event": "start"})
assert client.xrange("log") == [(entry, {b"event": b"start"})]
assert client.pipeline().incr("count").incr("count").execute() == [1, 2]
add = client.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
assert add(keys=["count"], args=[5]) == 7
assert sorted(client.scan_iter()) == [b"count", b"hash", b"log", b"scores", b"text"]
assert client.info()["db0"]["keys"] == 5

with client.lock("lock", timeout=100) as lock:
    assert lock.extend(100)
    assert not client.lock("lock").acquire(blocking=False)
assert not client.exists("lock")

with client.pipeline() as transaction:
    transaction.watch("count")
    client.incr("count")
    transaction.multi()
    transaction.set("count", 0)
    try:
        transaction.execute()
        raise AssertionError("the watched key had changed")
    except WatchError:
        assert client.get("count") == b"8"

with client.pubsub() as subscriber:
    subscriber.subscribe("news")
    assert subscriber.get_message(timeout=30)["type"] == "subscribe"
    assert client.publish("news", "extra") == 1
    assert subscriber.get_message(timeout=30)["data"] == b"extra"

assert {module[b"name"] for module in client.module_list()} == {b"ReJSON", b"bf"}
documents = client.json()
assert documents.set("order", "$", {"id": 1, "lines": [{"price": 2.5}], "note": "é"})
assert documents.arrappend("order", "$.lines", {"price": 4}) == [2]
assert documents.numincrby("order", "$..price", 1) == [3.5, 5]
assert documents.get("order", "$.lines[?(@.price > 4)]") == [{"price": 5}]
assert documents.merge("order", "$", {"lines": None})
assert documents.mget(["order", "none"], "$.id") == [[1], None]
assert documents.get("order") == {"id": 1, "note": "é"}

filters = client.bf()
assert filters.create("seen", 0.001, 1000, expansion=4)
assert filters.madd("seen", "a", "b", "a") == [1, 1, 0]
assert filters.info("seen").insertedNum == 2
cursor, chunk = filters.scandump("seen", 0)
while cursor:
    assert filters.loadchunk("copy", cursor, chunk)
    cursor, chunk = filters.scandump("seen", cursor)
assert filters.mexists("copy", "a", "c") == [1, 0]
