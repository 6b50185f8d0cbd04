// Each contract suite is shown one fault at a time, and the case that is meant for it must fail.
import { StorageError } from "@bagback/restore-core";
import {
  queueContract,
  registryContract,
  storageContract,
  workItemContract,
} from "@bagback/restore-core/testing";
import { describe, expect, test, vi } from "vitest";
import { bodyOf, collect } from "./bodies.js";
import { memoryQueue, memoryRegistry, memoryStorage } from "./subjects.js";

/** Each fault is `[words of the case, method, (real method, ...arguments) => result]`. */
function catches(contract, make, pick, faults) {
  test.each(faults)("%s, against a faulty %s", async (words, method, fault) => {
    const broken = (records) => {
      const subject = make(records);
      const target = pick(subject);
      const real = target[method].bind(target);
      target[method] = (...args) => fault.call(subject, real, ...args);
      return subject;
    };
    const cases = contract(broken, { pageSize: 5 }).filter(({ name }) => name.includes(words));
    expect(cases).toHaveLength(1);
    await expect(cases[0].run()).rejects.toSatisfy((error) => /^(Assertion|Storage)Error$/.test(error.name));
  });
}

const without =
  (option) =>
  (real, ...args) =>
    real(...args.slice(0, -1), { ...args.at(-1), [option]: undefined });
const edited =
  (edit) =>
  async (real, ...args) =>
    edit(await real(...args));
const rows = (edit) =>
  async function* (real, ...args) {
    yield* edit(await collect(real(...args)));
  };
const refusing = (code) => () => Promise.reject(new StorageError(code, "Injected."));

describe("storageContract", () => {
  catches(storageContract, memoryStorage, ({ storage }) => storage, [
    ["agree about an object", "stat", edited((found) => ({ ...found, modifiedAt: found.modifiedAt / 1000 }))],
    ["has no stat", "remove", refusing("NOT_FOUND")],
    ["keys are taken", "write", (real, key, bytes) => real(key.replace("+", " "), bytes)],
    ["a range gives", "read", without("range")],
    ["a borrowed chunk", "read", (real, key) => real(key, { borrow: true })],
    ["pins a read", "read", without("ifVersion")],
    ["pins a read", "write", edited(() => ({ version: "1" }))],
    ["metadata comes back", "write", without("metadata")],
    ["condition is unmet", "write", without("ifAbsent")],
    ["condition is unmet", "write", without("ifVersion")],
    ["one wins", "write", checkingThenWriting],
    ["a listing shows", "list", rows((all) => [...all, ...all.slice(0, 1)])],
    ["a listing shows", "list", (real, prefix) => real(prefix.replace(/\/$/, ""))],
    ["aborting a read", "read", without("signal")],
    ["each call rejects", "remove", without("signal")],
    ["a cold object", "thaw", (real, key, options) => real(key, { ...options, days: 2 })],
    ["never cold", "thaw", refusing("REJECTED")],
  ]);

  async function checkingThenWriting(real, key, bytes, { ifAbsent } = {}) {
    if (ifAbsent && (await this.storage.stat(key))) return refusing("CHANGED")();
    return real(key, bytes);
  }

  async function trustingTheListing(real, upload, _, options) {
    return real(upload, await this.storage.uploads.listParts(upload), options);
  }

  async function* stoppingAt(length, body) {
    let seen = 0;
    for await (const chunk of body) {
      yield chunk.subarray(0, length - seen);
      if ((seen += chunk.length) >= length) return;
    }
  }
  const notReadingToTheEnd = (real, upload, place, body) => real(upload, place, stoppingAt(place.end, body));

  async function queueingChunks(real, upload, place, body) {
    return real(upload, place, bodyOf(Buffer.concat(await collect(body))));
  }

  async function publishingEarly(real, upload, place, body) {
    const bytes = Buffer.concat(await collect(body));
    this.storage.put(upload.key, bytes);
    return real(upload, place, bodyOf(bytes));
  }

  catches(storageContract, memoryStorage, ({ storage }) => storage.uploads, [
    ["says that it borrows", "writePart", queueingChunks],
    ["any order", "listParts", edited((parts) => parts.reverse())],
    ["nothing shows", "writePart", publishingEarly],
    ["a late writer", "writePart", publishingEarly],
    ["upload's metadata", "begin", without("metadata")],
    ["a replaced part", "complete", trustingTheListing],
    ["never leave a mixture", "complete", trustingTheListing],
    ["a body's own error", "writePart", (real, ...args) => real(...args).catch(refusing("UNAVAILABLE"))],
    ["shorter or longer", "writePart", notReadingToTheEnd],
    ["an aborted upload", "abort", async () => {}],
    ["listed by prefix", "list", (real) => real("")],
    ["each upload call", "complete", without("signal")],
  ]);
});

describe("queueContract", () => {
  const handling = (wrap) => (real, topic, handle, options) =>
    real(topic, (body) => wrap(handle, body), options);
  const finish = { action: "finish" };
  catches(queueContract, memoryQueue, ({ queue }) => queue, [
    ["arrives as sent", "send", (real, topic, body) => real(topic, body.trim())],
    ["kept apart", "send", (real, topic, body) => real(topic.replace(/b$/, "a"), body)],
    ["a delayed message", "send", without("delayMs")],
    [
      "a requeued message",
      "consume",
      handling(async (handle, body) => ({ ...(await handle(body)), delayMs: 0 })),
    ],
    ["handler throws", "consume", handling((handle, body) => handle(body).catch(() => finish))],
    ["kept from the other", "send", (real, ...args) => real(...args).then(() => real(...args))],
    [
      "by default",
      "consume",
      (real, topic, handle, { signal }) => real(topic, handle, { signal, concurrency: 9 }),
    ],
    ["concurrency allows", "consume", without("concurrency")],
    ["waits for the verdicts", "consume", handling(async (handle, body) => handle(body) && finish)],
    ["an aborted signal", "send", without("signal")],
  ]);
});

describe("registryContract", () => {
  let turn = 0;
  catches(registryContract, memoryRegistry, ({ registry }) => registry, [
    ["an object is found", "getObject", edited((object) => (object.state === "active" ? object : undefined))],
    ["a file is found", "getFile", edited((file) => ({ ...file, copies: file.copies.toReversed() }))],
    ["a file is found", "getFile", edited((file) => ({ ...file, size: file.size | 0 }))],
    ["nearly right", "getObject", (real, identifier) => real(identifier.replace("_", "s"))],
    ["a listing has", "listFiles", rows((files) => files.filter(({ state }) => state === "active"))],
    ["a listing has", "listFiles", rows((files) => files.map((file) => ({ ...file, events: [] })))],
    ["object's events", "listEvents", rows((events) => events.slice(1))],
    ["a revision", "getObject", edited((object) => ({ ...object, revision: "1" }))],
    ["suggestions", "suggest", edited((near) => [...near, "example.edu/photon"])],
    ["a long listing", "listFiles", rows((files) => files.slice(0, 5))],
    ["a long listing", "listFiles", rows((files) => (turn++ % 2 ? files.reverse() : files))],
    ["a listing that shifts", "listFiles", pagingByOffset],
  ]);
});

async function* pagingByOffset(real, ...args) {
  for (let offset = 0, page; page?.length !== 0; offset += 5) {
    yield* (page = (await collect(real(...args))).slice(offset, offset + 5));
  }
}

describe("workItemContract", () => {
  async function addingEachTime(_, { objectIdentifier, fileIdentifier }) {
    return this.registry.addItem({
      action: fileIdentifier ? "file" : "bag",
      objectIdentifier,
      fileIdentifier,
    });
  }
  const resetting = (real, id, change) => real(id, (item) => ({ queuedAt: undefined, ...change(item) }));
  catches(workItemContract, memoryRegistry, ({ workItems }) => workItems, [
    [
      "found by its id",
      "getItem",
      edited((item) => ({ ...item, fileIdentifier: item.fileIdentifier ?? "" })),
    ],
    ["keeps the rest", "updateItem", resetting],
    ["saved once", "updateItem", (real, ...args) => real(...args).then(() => real(...args))],
    ["the open items", "listOpenItems", rows((items) => items.filter(({ status }) => status === "Pending"))],
    ["handed over", "handOver", addingEachTime],
    ["hides no other", "listOpenItems", pagingByOffset],
  ]);
});

test("a case that cannot run says so, through the framework or on the console", async () => {
  const { run } = storageContract(() => memoryStorage().storage).find(({ name }) =>
    name.includes("a cold object"),
  );
  const skip = vi.fn();
  await run({ skip });
  expect(skip).toHaveBeenCalledWith("the factory offers no `freeze`");
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  await run();
  expect(warn).toHaveBeenCalledWith(expect.stringMatching(/^Skipped "a cold object/));
  warn.mockRestore();
});
