// What a server cannot be made to show. The contract is in real/queue.test.js.
import { SqsQueue } from "@bagback/adapter-lambda";
import { expect, test } from "vitest";

test.each([
  ["QueueDoesNotExist", 400, "REJECTED"],
  ["AccessDenied", 403, "REJECTED"],
  ["RequestThrottled", 400, "UNAVAILABLE"],
  ["InternalError", 500, "UNAVAILABLE"],
  ["ECONNRESET", undefined, "UNAVAILABLE"],
])("%s (%s) is %s", async (name, httpStatusCode, code) => {
  const cause = Object.assign(new Error("Why."), { name, $metadata: { httpStatusCode } });
  const queue = new SqsQueue({ client: { send: () => Promise.reject(cause) }, queueUrl: "requests" });
  await expect(queue.send("topic", "1")).rejects.toMatchObject({ name: "QueueError", code, cause });
});

test("a topic goes to its own queue, and any text travels in characters that SQS allows", async () => {
  const sent = [];
  const client = { send: async ({ input }) => sent.push(input) };
  const queue = new SqsQueue({ client, queueUrl: "shared", topicUrls: { large: "own" } });
  const body = "\0\uffff\ud800é";
  for (const topic of ["large", "toString"]) await queue.send(topic, body);
  expect(sent.map(({ QueueUrl }) => QueueUrl)).toEqual(["own", "shared"]);
  expect(sent[0].MessageBody).toMatch(/^[ -\ud7ff]+$/);
  expect(JSON.parse(sent[0].MessageBody).body).toBe(body);
});

test("options that SQS would refuse are refused at once", async () => {
  expect(() => new SqsQueue({ pollSeconds: 21 })).toThrow("pollSeconds must be a whole number from 1 to 20");
  const consuming = new SqsQueue({}).consume("topic", () => {}, { concurrency: 0 });
  await expect(consuming).rejects.toThrow("concurrency must be a whole number above zero");
});
