import { randomUUID } from "node:crypto";
import { NsqQueue } from "@bagback/adapter-nsq";
import { queueContract } from "@bagback/restore-core/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { startNsq } from "../../../../test-support/servers.js";
import { until } from "./harness.js";

const FINISH = { action: "finish" };
let nsq;

beforeAll(async () => {
  nsq = await startNsq();
});
afterAll(() => nsq?.stop());

const queueOn = (server, options) =>
  new NsqQueue({ nsqd: server.httpAddress, lookupds: [server.lookupdAddress], ...options });

async function ownNsq(flags) {
  const server = await startNsq({ flags });
  onTestFinished(() => server.stop());
  return server;
}

/** Consumes a new topic until the test ends. Each message is held until `release` is called. */
function hold(queue, { topic = randomUUID(), concurrency } = {}) {
  const [stop, seen] = [new AbortController(), []];
  let release;
  const released = new Promise((resolve) => (release = () => resolve(FINISH)));
  const running = queue.consume(topic, (body) => seen.push(body) && released, {
    signal: stop.signal,
    concurrency,
  });
  onTestFinished(() => Promise.all([release(), stop.abort(), running]));
  return { topic, seen, release };
}

async function channelOf(server, topic) {
  const { topics } = await (await fetch(`${server.httpUrl}/stats?format=json&topic=${topic}`)).json();
  return topics?.[0]?.channels?.[0] ?? {};
}

describe("the queue contract", () => {
  const subject = () => ({ queue: queueOn(nsq), interrupt: () => nsq.nsqd.restart() });
  for (const { name, run } of queueContract(subject)) test(name, run);
});

test("a topic is subscribed to before its first message, on the Go workers' channel", async () => {
  const { topic } = hold(queueOn(nsq));

  await until(async () => (await channelOf(nsq, topic)).client_count === 1);

  expect(await channelOf(nsq, topic)).toMatchObject({
    channel_name: `${topic}_worker_chan`,
    message_count: 0,
  });
});

test("a message in hand is renewed past its timeout", async () => {
  const queue = queueOn(nsq, { messageTimeoutMs: 2000 });
  const { topic, seen } = hold(queue, { concurrency: 2 });

  await queue.send(topic, "long");
  await queue.send(topic, "later", { delayMs: 3000 });

  await until(() => seen.includes("later"));
  expect(await channelOf(nsq, topic)).toMatchObject({ timeout_count: 0, in_flight_count: 2 });
});

test("a message that nsqd takes back and sends again is handled once, and still finished", async () => {
  const strict = await ownNsq(["-msg-timeout=1s", "-max-msg-timeout=1s"]);
  const queue = queueOn(strict);
  const { topic, seen, release } = hold(queue, { concurrency: 2 });

  await queue.send(topic, "very long");
  await until(async () => (await channelOf(strict, topic)).timeout_count === 1);
  await until(async () => (await channelOf(strict, topic)).in_flight_count === 1);
  expect(seen).toEqual(["very long"]);
  release();

  await until(async () => (await channelOf(strict, topic)).clients[0].finish_count === 1);
});

test("every nsqd that lookupd knows is consumed from, within one limit", async () => {
  const second = await ownNsq([`-lookupd-tcp-address=${nsq.lookupdTcpAddress}`]);
  const { topic, seen, release } = hold(queueOn(nsq));
  await until(async () => (await channelOf(second, topic)).client_count === 1);

  await queueOn(nsq).send(topic, "first");
  await until(() => seen.length === 1);
  await queueOn(second).send(topic, "second");
  await until(async () => (await channelOf(second, topic)).depth === 1);
  expect(seen).toEqual(["first"]);
  release();

  await until(() => seen.includes("second"));
});

test("a send that fails says whether trying again can help", async () => {
  const stopped = await ownNsq();
  await stopped.nsqd.stop();

  await expect(queueOn(stopped).send("topic", "1")).rejects.toMatchObject({ code: "UNAVAILABLE" });
  await expect(queueOn(nsq).send("topic", "")).rejects.toMatchObject({ code: "REJECTED" });
  await expect(queueOn(nsq).send("a&b", "1")).rejects.toMatchObject({ name: "QueueError", code: "REJECTED" });
});
