import { setTimeout as sleep } from "node:timers/promises";
import {
  CreateQueueCommand,
  ReceiveMessageCommand,
  SendMessageCommand,
  SQSClient,
} from "@aws-sdk/client-sqs";
import { SqsQueue } from "@bagback/adapter-lambda";
import { queueContract } from "@bagback/restore-core/testing";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { startFaultProxy } from "../../../../test-support/fault-proxy.js";
import { startMoto } from "../../../../test-support/servers.js";

const FINISH = { action: "finish" };
const until = (condition) => vi.waitUntil(condition, { timeout: 60_000 });

let moto;
let client;
const clientAt = (endpoint) => new SQSClient({ ...moto.clientOptions, endpoint, maxAttempts: 1 });
const createQueue = async (QueueName, Attributes) =>
  (await client.send(new CreateQueueCommand({ QueueName, Attributes }))).QueueUrl;

beforeAll(async () => {
  moto = await startMoto();
  client = clientAt(moto.endpoint);
  await createQueue("first");
});
afterAll(() => moto?.stop());

describe.concurrent("SqsQueue on moto", () => {
  const cases = queueContract(async ({ topics }) => {
    const [queueUrl, otherUrl] = await Promise.all(topics.map((topic) => createQueue(topic)));
    const proxy = await startFaultProxy(moto.endpoint);
    const options = { queueUrl, topicUrls: { [topics[1]]: otherUrl }, pollSeconds: 1, visibilitySeconds: 8 };
    return {
      queue: new SqsQueue({ ...options, client: clientAt(proxy.endpoint) }),
      delayMs: 1000,
      interrupt: () => proxy.add({ fault: "reset", times: 1 }).reached,
      dispose: () => proxy.stop(),
    };
  });
  for (const { name, run } of cases) test(name, run);

  /** Consumes each topic until `watch`, which is given the messages seen, resolves. */
  async function consuming(queue, topics, handle, watch) {
    const stop = new AbortController();
    const seen = [];
    const consumers = topics.map((topic) =>
      queue.consume(topic, (body) => handle(seen.push(`${topic} ${body}`)), { signal: stop.signal }),
    );
    await watch(seen).finally(() => stop.abort());
    await Promise.all(consumers);
    return seen.sort();
  }

  test("topics may share a queue", async () => {
    const queue = new SqsQueue({ client, queueUrl: await createQueue("shared"), pollSeconds: 1 });
    await Promise.all([queue.send("a", "1"), queue.send("b", "2")]);
    const takeOne = (topic) =>
      consuming(
        queue,
        [topic],
        async () => FINISH,
        (seen) => until(() => seen.length),
      );
    expect([await takeOne("b"), await takeOne("a")]).toEqual([["b 2"], ["a 1"]]);
  });

  test("a message stays hidden for as long as it is in hand", async () => {
    const queue = new SqsQueue({
      client,
      queueUrl: await createQueue("slow"),
      pollSeconds: 1,
      visibilitySeconds: 6,
    });
    await queue.send("a", "1");
    const held = sleep(9000, FINISH);
    expect(
      await consuming(
        queue,
        ["a", "a"],
        () => held,
        () => held,
      ),
    ).toEqual(["a 1"]);
  });

  test("a malformed message reaches the dead-letter queue, and one that is put off again and again does not", async () => {
    const dead = await createQueue("dead");
    const redrive = { deadLetterTargetArn: "arn:aws:sqs:us-east-1:123456789012:dead", maxReceiveCount: 2 };
    const queueUrl = await createQueue("strict", { RedrivePolicy: JSON.stringify(redrive) });
    const queue = new SqsQueue({ client, queueUrl, pollSeconds: 1, visibilitySeconds: 3 });
    await client.send(new SendMessageCommand({ QueueUrl: queueUrl, MessageBody: "junk" }));
    await queue.send("a", "1");
    const handle = async (count) => (count < 6 ? { action: "requeue", delayMs: 0 } : FINISH);
    await consuming(queue, ["a"], handle, async (seen) => {
      await until(() => seen.length >= 6);
      const receive = new ReceiveMessageCommand({
        QueueUrl: dead,
        MaxNumberOfMessages: 10,
        WaitTimeSeconds: 1,
      });
      const messages = await until(async () => (await client.send(receive)).Messages);
      expect(messages.map(({ Body }) => Body)).toEqual(["junk"]);
    });
  });
});
