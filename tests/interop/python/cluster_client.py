"""Writes and reads back through redis-py's cluster client, until `stop` is set."""

import sys

from redis import RedisCluster

client = RedisCluster(host="127.0.0.1", port=int(sys.argv[1]))
name = sys.argv[2]

rounds = 0
while not client.exists("stop"):
    rounds += 1
    for number in range(50):
        assert client.incr(f"{name}:{number}") == rounds
    client.incr(f"rounds:{name}")
