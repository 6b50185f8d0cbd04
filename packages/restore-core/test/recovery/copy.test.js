import { describe, expect, test, vi } from "vitest";
import { nodeRuntime } from "../../src/backends/node/index.js";
import { StorageError } from "../../src/index.js";
import { collect } from "../../src/shared/concurrency.js";
import { copyObject } from "../../src/shared/copy/copy.js";
import { FakeClock, MemoryStorage } from "../../src/testing/index.js";
import { digest, flipped, intercept, interceptBodies, KiB, noise } from "../restore/world.js";

const bytes = noise(20 * KiB);
const sha256 = digest("sha256", bytes);
const lost = () => new StorageError("UNAVAILABLE", "No reply.");

describe.each([
  ["in one write", 32 * KiB, {}],
  ["in held parts", 4 * KiB, {}],
  ["in parts too large to hold", 4 * KiB, { heldBytes: KiB }],
])("a copy %s", (_, partBytes, tuning) => {
  function setUp(content = bytes) {
    const clock = new FakeClock();
    const [from, to] = [0, 1].map(() => new MemoryStorage({ limits: { minBytes: KiB }, chunkBytes: KiB }));
    from.put("a", content);
    to.put("b", "earlier");
    const copier = { runtime: { ...nodeRuntime, ...clock }, clock, patienceMs: 30_000, stallMs: 30_000 };
    const order = { from: { backend: from, key: "a" }, to: { backend: to, key: "b" }, partBytes, ...tuning };
    const copy = (more) => clock.runUntil(copyObject(copier, { ...order, digests: { sha256 }, ...more }));
    const expectLeft = async (expected) => {
      expect(digest("md5", to.get("b"))).toBe(digest("md5", expected));
      expect(await collect(to.uploads.list(""))).toEqual([]);
    };
    return { from, to, copy, expectLeft };
  }

  test("arrives with its metadata, and clears up after an earlier process", async () => {
    const { to, copy, expectLeft } = setUp();
    if (partBytes < bytes.length) await to.uploads.begin("b");
    const measure = await copy({ algorithms: ["md5"], attributes: { metadata: { owner: "é" } } });
    expect(measure).toEqual({ size: bytes.length, digests: { sha256, md5: digest("md5", bytes) } });
    expect((await to.stat("b")).metadata).toEqual({ owner: "é" });
    await expectLeft(bytes);
  });

  test("to a new key looks for no earlier upload, and is not read back after a lost reply", async () => {
    const { to, copy, expectLeft } = setUp();
    await to.remove("b");
    const [lists, reads] = [vi.spyOn(to.uploads, "list"), vi.spyOn(to, "read")];
    intercept(to.uploads, "complete", async (call, ...args) => {
      await call(...args);
      throw lost();
    });
    await copy({ isNewKey: true });
    expect([lists.mock.calls, reads.mock.calls]).toEqual([[], []]);
    await expectLeft(bytes);
  });

  test("of the wrong bytes is not published", async () => {
    const { copy, expectLeft } = setUp(flipped(bytes));
    await expect(copy()).rejects.toMatchObject({ expected: sha256, algorithm: "sha256" });
    await expectLeft("earlier");
  });

  test("can be stopped at the last moment", async () => {
    const { copy, expectLeft } = setUp();
    await expect(copy({ beforePublish: () => Promise.reject(new Error("Halt.")) })).rejects.toThrow("Halt.");
    await expectLeft("earlier");
  });

  test.each([1, 2, 3, 4])("survives a lost reply to every first try, with read %i spoiled", async (nth) => {
    const { from, to, copy, expectLeft } = setUp();
    let reads = 0;
    interceptBodies(from, async function* (body) {
      const spoiled = ++reads === nth;
      for await (const chunk of body) yield spoiled ? flipped(chunk) : chunk;
    });
    const methods = [[to, "write"], ...["begin", "writePart", "complete"].map((name) => [to.uploads, name])];
    for (const [object, method] of methods) {
      const calls = intercept(object, method, async (call, ...args) => {
        const isFirst = calls.length === 1;
        const reply = await call(...args);
        if (isFirst) throw lost();
        return reply;
      });
    }
    await copy();
    await expectLeft(bytes);
  });
});
