// Writes and reads back through the cluster client of node-redis or ioredis, until `stop` is set.
const assert = require("node:assert/strict");

const [port, step] = process.argv.slice(2);
const url = `redis://127.0.0.1:${port}`;

const connect = {
  nodeRedis: () => require("redis").createCluster({ rootNodes: [{ url }] }).connect(),
  ioredis: () => new (require("ioredis").Cluster)([url]),
};

(async () => {
  const client = await connect[step]();
  for (let round = 1; !(await client.exists("stop")); round++) {
    for (let number = 0; number < 50; number++) {
      assert.equal(await client.incr(`${step}:${number}`), round);
    }
    await client.incr(`rounds:${step}`);
  }
  await (client.close ?? client.quit).call(client);
})();
