// BullMQ with a delayed job, one that succeeds at its third attempt, one that never does, and a
// parent that waits for its children.
const assert = require("node:assert/strict");
const { setTimeout: sleep } = require("node:timers/promises");
const { FlowProducer, Queue, Worker } = require("bullmq");

const [port, step, mode] = process.argv.slice(2);
const address = { host: "127.0.0.1", port: Number(port) };
const cluster = mode === "cluster" && new (require("ioredis").Cluster)([address]);
const options = cluster ? { connection: cluster, prefix: "{bull}" } : { connection: address };
const queueName = "jobs";
const queue = new Queue(queueName, options);
const DELAY_MS = 700;

const handlers = {
  greet: (job) => `hello ${job.data.who}`,
  square: (job) => job.data.number ** 2,
  sum: async (job) => Object.values(await job.getChildrenValues()).reduce((a, b) => a + b),
  flaky: (job) => (job.attemptsMade < 2 ? Promise.reject(new Error("not yet")) : "at last"),
  doomed: () => Promise.reject(new Error("never")),
};

const steps = {
  async enqueue() {
    await queue.add("greet", { who: "wörld" }, { jobId: "late", delay: DELAY_MS });
    await queue.add("flaky", {}, { jobId: "retried", attempts: 3, backoff: { type: "fixed", delay: 50 } });
    await queue.add("doomed", {}, { jobId: "lost", attempts: 2, priority: 3 });
    const flows = new FlowProducer(options);
    const children = [1, 2, 3].map((number) => ({ name: "square", queueName, data: { number } }));
    await flows.add({ name: "sum", queueName, opts: { jobId: "parent" }, children });
    await flows.close();
    assert.equal(await queue.getJobState("late"), "delayed");
    assert.equal(await queue.getJobState("parent"), "waiting-children");
  },

  async work() {
    const worker = new Worker(queueName, async (job) => handlers[job.name](job), { ...options, concurrency: 2 });
    worker.on("error", assert.ifError);
    while ((await queue.getJobCountByTypes("completed", "failed")) < 7) await sleep(20);
    await worker.close();
  },

  async check() {
    const ids = ["late", "retried", "lost", "parent"];
    const [delayed, retried, failed, parent] = await Promise.all(ids.map((id) => queue.getJob(id)));
    assert.equal(delayed.returnvalue, "hello wörld");
    assert.ok(delayed.processedOn >= delayed.timestamp + DELAY_MS);
    assert.deepEqual([retried.returnvalue, retried.attemptsMade], ["at last", 3]);
    assert.deepEqual([failed.failedReason, failed.attemptsMade], ["never", 2]);
    assert.equal(parent.returnvalue, 14);
    assert.deepEqual(await queue.getJobCounts("completed", "failed", "active"), { completed: 6, failed: 1, active: 0 });
  },
};

steps[step]()
  .then(() => queue.close())
  .then(() => cluster && cluster.quit());
