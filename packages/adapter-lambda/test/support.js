// The handlers on an archive in memory, with fake timers and a client that notes what SQS is sent.
import { createHandlers } from "@bagback/adapter-lambda";
import { MemoryRegistry, MemoryStorage, seedObject } from "@bagback/restore-core/testing";
import { onTestFinished, vi } from "vitest";

export const OBJECT = "example.edu/photos";
export const NO_FAILURES = { batchItemFailures: [] };
export const failures = (...ids) => ({
  batchItemFailures: ids.map((itemIdentifier) => ({ itemIdentifier })),
});
export const lasting = (ms) => ({ getRemainingTimeInMillis: () => ms });

/** An event from SQS. Its records are `m0`, `m1` and so on. */
export const batch = (...bodies) => ({
  Records: bodies.map((body, place) => ({
    eventSource: "aws:sqs",
    messageId: `m${place}`,
    body: typeof body === "string" ? body : JSON.stringify(body),
  })),
});

export async function openArchive(options) {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"] });
  onTestFinished(() => vi.useRealTimers());
  const [primary, destination, state] = Array.from({ length: 3 }, () => new MemoryStorage());
  const registry = new MemoryRegistry();
  const services = { registry, stores: { primary } };
  await seedObject({ ...services, identifier: OBJECT, files: { "data/a.txt": "a" } });

  const sent = [];
  const errors = [];
  const client = {
    send: vi.fn(async ({ input }) => {
      sent.push({ url: input.QueueUrl, seconds: input.DelaySeconds, text: input.MessageBody });
    }),
  };
  const handlers = createHandlers({
    ...services,
    workItems: registry,
    state,
    destinationOf: () => ({ store: destination }),
    sqs: { client, queueUrl: "requests", topicUrls: { restore_segment: "segments" } },
    log: { debug() {}, info() {}, warn() {}, error: ({ err }, said) => errors.push(err?.message ?? said) },
    ...options,
  });

  return {
    ...{ primary, destination, registry, client, sent, errors, handlers },
    /** Adds a work item, and gives the message for it. */
    request(fields) {
      const { id } = registry.addItem({
        action: "bag",
        objectIdentifier: OBJECT,
        queuedAt: Date.now(),
        ...fields,
      });
      return { topic: fields?.action === "glacier" ? "restore_glacier" : "restore_object", body: id };
    },
    work: (...bodies) => handlers.work(batch(...bodies), lasting(900_000)),

    /** Starts a call whose first read of payload never ends. Resolves there, with the `reply` to come. */
    async stuck(timeoutMs, ...bodies) {
      let reply;
      await new Promise((reached) => {
        vi.spyOn(primary, "read").mockImplementationOnce((_, { signal }) => {
          reached();
          return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
        });
        reply = handlers.work(batch(...bodies), lasting(timeoutMs));
      });
      return { reply };
    },
  };
}
