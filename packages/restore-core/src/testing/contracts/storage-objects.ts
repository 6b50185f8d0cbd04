import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import type { StorageBackend, WriteOptions } from "../../ports/storage.js";
import { collect } from "../../shared/concurrency.js";
import { DAY } from "../../shared/time.js";
import { assertIncludes, type Checks, failsWith, hasCode, heedAbort, needs, skip } from "./cases.js";
import {
  AWKWARD_METADATA,
  assertHolds,
  assertRecent,
  bytesAt,
  EVERY_HEADER,
  keysUnder,
  noise,
  type StorageSubject,
  text,
} from "./storage-subject.js";

const SEVERAL_CHUNKS = 1_200_000;
const THAW = { tier: "Standard", days: 2 } as const;

async function assertOneWins(storage: StorageBackend, condition: WriteOptions): Promise<void> {
  const rivals = Array.from({ length: 6 }, () => noise(16));
  const results = await Promise.allSettled(rivals.map((bytes) => storage.write("key", bytes, condition)));
  const winners = rivals.filter((_, index) => results[index]?.status === "fulfilled");
  assert.equal(winners.length, 1, "Exactly one of the writers should have won.");
  for (const result of results) {
    if (result.status === "rejected")
      assert.ok(hasCode(result.reason, "CHANGED", "UNAVAILABLE"), result.reason);
  }
  await assertHolds(storage, "key", winners[0] as Uint8Array);
}

export const objectChecks: Checks<StorageSubject> = {
  async "stat, read and write agree about an object"(subject) {
    const { storage } = subject;
    const bytes = noise(SEVERAL_CHUNKS);
    const { version } = await storage.write("a/key", bytes);
    const found = await storage.stat("a/key");
    const size = bytes.length;
    assertIncludes(found, {
      key: "a/key",
      size,
      version,
      metadata: {},
      temperature: "warm",
      expiresAt: undefined,
    });
    assertRecent(found?.modifiedAt, subject);
    const open = await storage.read("a/key");
    assertIncludes(open, { size, version });
    assert.ok(Buffer.concat(await collect(open.body)).equals(bytes), "The chunks were reused or are wrong.");
  },

  async "a missing object has no stat, is NOT_FOUND to read, and can be removed"({ storage }) {
    await storage.write("folder/key", text("x"));
    for (const key of ["nothing", "folder", "folder/key/below"]) {
      assert.equal(await storage.stat(key), undefined);
      await failsWith(storage.read(key), "NOT_FOUND");
      await storage.remove(key);
    }
    await assertHolds(storage, "folder/key", text("x"));
  },

  async "an empty object is an object"({ storage }) {
    await storage.write("key", text(""));
    assertIncludes(await storage.stat("key"), { size: 0 });
    await assertHolds(storage, "key", text(""));
    await failsWith(storage.read("key", { range: { start: 0, end: 1 } }), "OUT_OF_RANGE");
  },

  async "keys are taken as they are written"({ storage }) {
    const keys = ["a b+c", "100%25 ?#&=", "ünï/日本 🎒", "q'(x)*!~,;@$", ".hidden/..x", "<a>&amp;"].sort();
    for (const key of keys) await storage.write(key, text(key));
    for (const key of keys) await assertHolds(storage, key, text(key));
    assert.deepEqual(await keysUnder(storage, ""), keys);
  },

  async "a key that cannot be held is INVALID_KEY"({ storage }) {
    for (const key of ["", "long/".repeat(1000).concat("key")]) {
      await failsWith(storage.write(key, text("x")), "INVALID_KEY");
      await failsWith(storage.uploads.begin(key), "INVALID_KEY");
    }
  },

  async "neither the bytes written nor the chunks read are shared with the store"({ storage }) {
    const bytes = text("original");
    await storage.write("key", bytes);
    bytes.fill(0);
    for await (const chunk of (await storage.read("key")).body) chunk.fill(0);
    await assertHolds(storage, "key", text("original"));
  },

  async "a borrowed chunk lasts until the next is asked for, and any other for good"({ storage }) {
    const contents = Array.from({ length: 3 }, () => noise(SEVERAL_CHUNKS));
    await Promise.all(contents.map((bytes, index) => storage.write(`key-${index}`, bytes)));
    const kept = await collect((await storage.read("key-0")).body);
    async function borrow(bytes: Buffer, index: number): Promise<void> {
      const copies: Buffer[] = [];
      for await (const chunk of (await storage.read(`key-${index}`, { borrow: true })).body) {
        await setImmediate();
        copies.push(Buffer.from(chunk));
      }
      assert.ok(Buffer.concat(copies).equals(bytes), "A borrowed chunk was reused too soon.");
    }
    await Promise.all(contents.map(borrow));
    assert.ok(Buffer.concat(kept).equals(contents[0] as Buffer), "A chunk that was not borrowed was reused.");
  },

  async "a range gives its bytes, is cut at the end, and reports the whole size"({ storage }) {
    const bytes = noise(SEVERAL_CHUNKS);
    const size = bytes.length;
    await storage.write("key", bytes);
    const starts = [0, 7, size - 1, size - 9];
    for (const [index, end] of [1, size - 7, size, size + 100].entries()) {
      const range = { start: starts[index] as number, end };
      const open = await storage.read("key", { range });
      assert.ok(
        Buffer.concat(await collect(open.body)).equals(bytes.subarray(range.start, end)),
        "Wrong bytes.",
      );
      assert.equal(open.size, size);
    }
    for (const start of [size, size + 1]) {
      await failsWith(storage.read("key", { range: { start, end: start + 1 } }), "OUT_OF_RANGE");
    }
  },

  async "the version differs whenever the content does, and pins a read"({ storage }) {
    const versions: string[] = [];
    for (const content of "abcdef") versions.push((await storage.write("key", text(content))).version);
    assert.equal(new Set(versions).size, versions.length, "Different contents shared a version.");
    assert.equal(String(await bytesAt(storage, "key", { ifVersion: versions.at(-1) })), "f");
    await failsWith(storage.read("key", { ifVersion: versions[0] }), "CHANGED");
    await failsWith(storage.read("key", { ifVersion: versions[0], range: { start: 0, end: 1 } }), "CHANGED");
  },

  async "a conditional remove takes only the version it names"({ storage }) {
    const first = await storage.write("key", text("first"));
    const second = await storage.write("key", text("second"));
    await failsWith(storage.remove("key", { ifVersion: first.version }), "CHANGED");
    assert.equal((await storage.stat("key"))?.version, second.version);
    for (const _ of ["present", "missing"]) await storage.remove("key", { ifVersion: second.version });
    assert.equal(await storage.stat("key"), undefined);
  },

  async "headers come back, and do not change the bytes"({ storage, keepsMetadata }) {
    if (keepsMetadata === false) skip("this store drops metadata");
    await storage.write("key", text("not gzip"), { headers: EVERY_HEADER });
    assert.deepEqual({ ...(await storage.stat("key"))?.headers }, EVERY_HEADER);
    await assertHolds(storage, "key", text("not gzip"));
    await storage.write("key", text("plain"));
    assert.equal((await storage.stat("key"))?.headers?.contentEncoding, undefined);
  },

  async "metadata comes back exactly, and is replaced with its object"({ storage, keepsMetadata }) {
    if (keepsMetadata === false) skip("this store drops metadata");
    for (const metadata of [AWKWARD_METADATA, { other: "value" }, undefined]) {
      await storage.write("key", noise(4), { metadata });
      assert.deepEqual({ ...(await storage.stat("key"))?.metadata }, metadata ?? {});
    }
    await storage.write("key", text("x"), { metadata: { gone: "soon" } });
    await storage.remove("key");
    await storage.write("key", text("x"));
    assert.deepEqual({ ...(await storage.stat("key"))?.metadata }, {});
  },

  async "a write whose condition is unmet is CHANGED, and changes nothing"({ storage }) {
    const first = await storage.write("key", text("1"), { ifAbsent: true });
    await failsWith(storage.write("key", text("x"), { ifAbsent: true }), "CHANGED");
    const second = await storage.write("key", text("2"), { ifVersion: first.version });
    await failsWith(storage.write("key", text("x"), { ifVersion: first.version }), "CHANGED");
    await assertHolds(storage, "key", text("2"));
    await storage.remove("key");
    await failsWith(storage.write("key", text("x"), { ifVersion: second.version }), "CHANGED");
    assert.equal(await storage.stat("key"), undefined);
  },

  async "of several writers under one condition, one wins"({ storage }) {
    await assertOneWins(storage, { ifAbsent: true });
    await assertOneWins(storage, { ifVersion: (await storage.stat("key"))?.version });
  },

  async "a reader sees one whole write or another"({ storage }) {
    const contents = [noise(150_000), noise(200_000)] as const;
    await storage.write("key", contents[0]);
    for (let round = 1; round <= 4; round++) {
      const writing = storage.write("key", contents[round % 2] as Uint8Array);
      const [seen] = await Promise.all([bytesAt(storage, "key"), writing]);
      assert.ok(seen.equals(contents[0]) || seen.equals(contents[1]), "A write showed in part.");
    }
  },

  async "a listing shows every finished write under a prefix, once"(subject) {
    const { storage } = subject;
    const keys = ["a/b/c", "a/b/d", "a/bc", "ab", "b"];
    for (const key of keys) await storage.write(key, text(key), { metadata: { some: "metadata" } });
    for (const prefix of ["", "a", "a/", "a/b", "a/b/", "a/b/c", "a/b/c/", "c", "c/d/"]) {
      const expected = keys.filter((key) => key.startsWith(prefix));
      assert.deepEqual(await keysUnder(storage, prefix), expected);
    }
    const [row] = await collect(storage.list("a/bc"));
    assertIncludes(row, { key: "a/bc", size: 4 });
    assertRecent(row?.modifiedAt, subject);
    await storage.remove("a/b/c");
    assert.deepEqual(await keysUnder(storage, "a/b/"), ["a/b/d"]);
  },

  async "a body is freed by leaving its loop or by aborting"({ storage }) {
    await storage.write("key", noise(SEVERAL_CHUNKS / 2));
    // More than the 50 connections that an S3 client has by default.
    for (let round = 0; round < 52; round++) {
      for await (const _ of (await storage.read("key")).body) break;
      const stop = new AbortController();
      await storage.read("key", { signal: stop.signal });
      stop.abort();
    }
    assert.equal((await bytesAt(storage, "key")).length, SEVERAL_CHUNKS / 2);
  },

  async "aborting a read makes its body reject with the reason"({ storage }) {
    await storage.write("key", noise(SEVERAL_CHUNKS));
    const stop = new AbortController();
    const { body } = await storage.read("key", { signal: stop.signal });
    const reading = collect(body);
    stop.abort(new Error("Stopped by the test."));
    await assert.rejects(reading, (error) => error === stop.signal.reason);
  },

  async "each call rejects with the reason of an aborted signal"({ storage }) {
    await storage.write("key", text("kept"));
    await heedAbort({
      stat: (options) => storage.stat("key", options),
      read: (options) => storage.read("key", options),
      write: (options) => storage.write("key", text("x"), options),
      remove: (options) => storage.remove("key", options),
      list: (options) => collect(storage.list("", options)),
      thaw: (options) => storage.thaw?.("key", { ...THAW, ...options }),
    });
    await assertHolds(storage, "key", text("kept"));
  },

  async "a URL names the store and the key"({ storage }) {
    assert.ok(storage.url("").length > 0 && storage.url("a/b.tar").startsWith(storage.url("")));
    assert.ok(storage.url("a/b.tar").includes("a/b.tar"));
  },

  async "a missing bucket is BUCKET_MISSING, and not a missing object"(subject) {
    const missing = needs(subject.missing, "missing");
    assert.notEqual(missing.url(""), subject.storage.url(""));
    await failsWith(missing.stat("key"), "BUCKET_MISSING");
    await failsWith(missing.read("key"), "BUCKET_MISSING");
    await failsWith(missing.write("key", text("x")), "BUCKET_MISSING");
    await failsWith(missing.remove("key"), "BUCKET_MISSING");
    await failsWith(collect(missing.list("")), "BUCKET_MISSING");
    await failsWith(missing.uploads.begin("key"), "BUCKET_MISSING");
    await failsWith(collect(missing.uploads.list("")), "BUCKET_MISSING");
  },

  async "a cold object has a stat, and can be read only after a thaw"(subject) {
    const { storage, now = Date.now } = subject;
    const freeze = needs(subject.freeze, "freeze");
    assert.ok(storage.thaw, "A store with cold objects must be able to thaw them.");
    await storage.write("key", text("ice"));
    await freeze("key");
    assertIncludes(await storage.stat("key"), { size: 3, temperature: "cold" });
    assert.deepEqual(await keysUnder(storage, ""), ["key"]);
    await failsWith(storage.read("key"), "COLD");

    await storage.thaw("key", THAW);
    await storage.thaw("key", THAW);
    if (subject.finishThaws) {
      assertIncludes(await storage.stat("key"), { temperature: "thawing" });
      await failsWith(storage.read("key"), "COLD");
      await subject.finishThaws();
    }
    await assertHolds(storage, "key", text("ice"));

    const daysLeft = async (): Promise<number> => {
      const found = await storage.stat("key");
      assert.equal(found?.temperature, "warm");
      return (Number(found.expiresAt) - now()) / DAY;
    };
    assert.ok(Math.abs((await daysLeft()) - 2.4) < 0.7, "The copy should last for the days asked.");
    await storage.thaw("key", { ...THAW, days: 9 });
    assert.ok((await daysLeft()) > 8, "A second thaw should extend the copy's life.");
  },

  async "thawing an object that was never cold is no error"(subject) {
    const { storage } = subject;
    needs(subject.freeze, "freeze");
    await storage.write("key", text("warm"));
    await storage.thaw?.("key", THAW);
    assertIncludes(await storage.stat("key"), { temperature: "warm", expiresAt: undefined });
  },
};
