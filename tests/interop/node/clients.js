// A round of ordinary work through node-redis and ioredis, given nothing but an address.
const assert = require("node:assert/strict");
const { once } = require("node:events");

const [port, step] = process.argv.slice(2);
const url = `redis://127.0.0.1:${port}`;
const ADD = "return redis.call('INCRBY', KEYS[1], ARGV[1])";

const steps = {
  async nodeRedis() {
    const client = await require("redis").createClient({ url }).connect();
    assert.equal(await client.set("text", "héllo", { EX: 100 }), "OK");
    assert.equal(await client.get("text"), "héllo");
    await client.hSet("hash", { a: "1", b: "2" });
    assert.deepEqual({ ...(await client.hGetAll("hash")) }, { a: "1", b: "2" });
    await client.zAdd("scores", { score: 1.5, value: "ann" });
    assert.deepEqual(await client.zRangeWithScores("scores", 0, -1), [{ value: "ann", score: 1.5 }]);
    assert.deepEqual(await client.multi().incr("count").incr("count").exec(), [1, 2]);
    assert.equal(await client.eval(ADD, { keys: ["count"], arguments: ["5"] }), 7);
    await assert.rejects(client.lPush("text", "x"), /WRONGTYPE/);
    const keys = [];
    for await (const page of client.scanIterator()) keys.push(...page);
    assert.deepEqual(keys.sort(), ["count", "hash", "scores", "text"]);

    assert.equal(await client.json.set("order", "$", { id: 1, lines: [{ price: 2.5 }], note: "é" }), "OK");
    assert.deepEqual(await client.json.arrAppend("order", "$.lines", { price: 4 }), [2]);
    assert.deepEqual(await client.json.numIncrBy("order", "$..price", 1), [3.5, 5]);
    assert.deepEqual(await client.json.get("order", { path: "$.lines[?(@.price > 4)]" }), [{ price: 5 }]);
    assert.equal(await client.json.del("order", { path: "$.lines" }), 1);
    assert.deepEqual(await client.json.get("order"), { id: 1, note: "é" });
    assert.deepEqual(await client.bf.mAdd("seen", ["a", "a"]), [true, false]);

    const other = await client.duplicate().connect();
    const popped = other.blPop("list", 0);
    await client.rPush("list", "item");
    assert.equal((await popped).element, "item");
    let hear;
    const heard = new Promise((resolve) => (hear = resolve));
    await other.subscribe("news", hear);
    assert.equal(await client.publish("news", "extra"), 1);
    assert.equal(await heard, "extra");
    await Promise.all([client.close(), other.close()]);
  },

  async ioredis() {
    const Redis = require("ioredis");
    const client = new Redis(url).on("error", assert.ifError);
    assert.equal(await client.set("text", "héllo", "EX", 100), "OK");
    assert.equal(await client.get("text"), "héllo");
    await client.hset("hash", { a: "1", b: "2" });
    assert.deepEqual({ ...(await client.hgetall("hash")) }, { a: "1", b: "2" });
    assert.deepEqual(await client.pipeline().sadd("set", "a").scard("set").exec(), [[null, 1], [null, 1]]);
    assert.deepEqual(await client.multi().incr("count").incr("count").exec(), [[null, 1], [null, 2]]);
    client.defineCommand("add", { numberOfKeys: 1, lua: ADD });
    assert.equal(await client.add("count", 5), 7);
    await client.script("FLUSH");
    assert.equal(await client.add("count", 5), 12);
    await assert.rejects(client.lpush("text", "x"), /WRONGTYPE/);
    assert.deepEqual((await client.scanStream().toArray()).flat().sort(), ["count", "hash", "set", "text"]);

    const other = client.duplicate();
    const popped = other.blpop("list", 0);
    await client.rpush("list", "item");
    assert.deepEqual(await popped, ["list", "item"]);
    await other.subscribe("news");
    const heard = once(other, "message");
    assert.equal(await client.publish("news", "extra"), 1);
    assert.deepEqual(await heard, ["news", "extra"]);
    await Promise.all([client.quit(), other.quit()]);
  },
};

steps[step]();
