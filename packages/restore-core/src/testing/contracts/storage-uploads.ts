import assert from "node:assert/strict";
import type { Attributes, CallOptions, PartPlace, PartReceipt, StorageBackend } from "../../ports/storage.js";
import { collect } from "../../shared/concurrency.js";
import { type Checks, failsWith, gate, hasCode, heedAbort, skip } from "./cases.js";
import {
  AWKWARD_METADATA,
  assertHolds,
  assertRecent,
  EVERY_HEADER,
  keysUnder,
  noise,
  type StorageSubject,
  text,
} from "./storage-subject.js";

const KEY = "folder/a bag.tar";
const SMALL = 200_000;

/** Chunks of very different sizes, an empty one among them. */
async function* stream(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  for (let [position, step] = [0, 0]; position < bytes.length; step = Math.min(step * 9 + 1, 1 << 20)) {
    yield bytes.subarray(position, position + step);
    position += step;
  }
}

/** A body that stops at its middle until it is released. */
function pausing(bytes: Uint8Array) {
  const [paused, released] = [gate(), gate()];
  async function* body(): AsyncGenerator<Uint8Array> {
    yield bytes.subarray(0, bytes.length / 2);
    paused.open();
    await released.opened;
    yield bytes.subarray(bytes.length / 2);
  }
  return { body: body(), paused: paused.opened, release: released.open };
}

/** An upload of `size` bytes, whose first part is by default the only one. */
async function begin({ uploads }: StorageBackend, size = SMALL, attributes?: Attributes) {
  // Receipts and uploads go through JSON, as they do in a checkpoint.
  const stored = <T>(value: T): T => JSON.parse(JSON.stringify(value));
  const upload = stored(await uploads.begin(KEY, attributes));
  const whole = { number: 1, start: 0, end: size };
  const send = async (body: AsyncIterable<Uint8Array>, options?: CallOptions, place: PartPlace = whole) =>
    stored(await uploads.writePart(upload, place, body, options));
  return {
    upload,
    send,
    put: (bytes: Uint8Array, place?: PartPlace) => send(stream(bytes), {}, place),
    tags: async () => (await uploads.listParts(upload)).map(({ number, tag }) => ({ number, tag })),
    complete: (...receipts: PartReceipt[]) => uploads.complete(upload, receipts, { size }),
  };
}

const tagsOf = (...receipts: PartReceipt[]) => receipts.map(({ number, tag }) => ({ number, tag }));

/** Whether the upload was completed. It may only be refused as INVALID_PART. */
function accepted(completing: Promise<void>): Promise<boolean> {
  return completing.then(
    () => true,
    (error) => (hasCode(error, "INVALID_PART") ? false : Promise.reject(error)),
  );
}

export const uploadChecks: Checks<StorageSubject> = {
  async "if it says that it borrows, it is done with a chunk when it asks for the next"({ storage }) {
    const bytes = noise(15 * SMALL);
    async function* lent(): AsyncGenerator<Uint8Array> {
      for await (const piece of stream(bytes)) {
        const chunk = Uint8Array.from(piece);
        yield chunk;
        if (storage.uploads.borrows) chunk.fill(0);
      }
    }
    const { send, complete } = await begin(storage, bytes.length);
    await complete(await send(lent()));
    await assertHolds(storage, KEY, bytes);
  },

  async "parts that arrive in any order join into one object"({ storage }) {
    const partBytes = Math.max(storage.uploads.limits.minBytes, 1000);
    const bytes = noise(2 * partBytes + 77);
    const { put, tags, complete } = await begin(storage, bytes.length);
    const part = (number: number): Promise<PartReceipt> => {
      const [start, end] = [(number - 1) * partBytes, Math.min(number * partBytes, bytes.length)];
      return put(bytes.subarray(start, end), { number, start, end });
    };
    const before = Buffer.from(bytes);
    const third = await part(3);
    const [second, first] = await Promise.all([part(2), part(1)]);
    assert.ok(bytes.equals(before), "A chunk was altered.");
    assert.deepEqual(await tags(), tagsOf(first, second, third));
    await complete(first, second, third);
    await assertHolds(storage, KEY, bytes);
  },

  async "nothing shows, and an earlier object stays, until complete"({ storage }) {
    const bytes = noise(SMALL);
    const { put, complete } = await begin(storage);
    const receipt = await put(bytes);
    assert.equal(await storage.stat(KEY), undefined);
    assert.deepEqual(await keysUnder(storage, ""), []);
    const { version } = await storage.write(KEY, text("earlier"));
    await (await begin(storage)).put(noise(SMALL));
    await assertHolds(storage, KEY, text("earlier"));
    await complete(receipt);
    await assertHolds(storage, KEY, bytes);
    assert.notEqual((await storage.stat(KEY))?.version, version);
  },

  async "an empty object is one empty part"({ storage }) {
    const { put, complete } = await begin(storage, 0);
    await complete(await put(text("")));
    await assertHolds(storage, KEY, text(""));
  },

  async "an upload's metadata and headers appear with its object"({ storage, keepsMetadata }) {
    if (keepsMetadata === false) skip("this store drops metadata");
    await storage.write(KEY, text("earlier"), { metadata: { earlier: "yes" } });
    const { put, complete } = await begin(storage, 1, { metadata: AWKWARD_METADATA, headers: EVERY_HEADER });
    const receipt = await put(text("x"));
    assert.deepEqual({ ...(await storage.stat(KEY))?.metadata }, { earlier: "yes" });
    await complete(receipt);
    assert.deepEqual({ ...(await storage.stat(KEY))?.metadata }, AWKWARD_METADATA);
    assert.deepEqual({ ...(await storage.stat(KEY))?.headers }, EVERY_HEADER);
  },

  async "listed parts can complete an upload"({ storage }) {
    const { upload, put, complete } = await begin(storage, 1);
    await put(text("x"));
    await complete(...(await storage.uploads.listParts(upload)));
    await assertHolds(storage, KEY, text("x"));
  },

  async "a replaced part's receipt is INVALID_PART, and the upload stays open"({ storage }) {
    const bytes = noise(SMALL);
    const { put, tags, complete } = await begin(storage);
    const stale = await put(noise(SMALL));
    const fresh = await put(bytes);
    assert.deepEqual(await tags(), tagsOf(fresh));
    await failsWith(complete(stale), "INVALID_PART");
    await failsWith(complete({ ...fresh, number: 2 }), "INVALID_PART");
    assert.equal(await storage.stat(KEY), undefined);
    await complete(await put(bytes));
    await assertHolds(storage, KEY, bytes);
  },

  async "complete refuses a size that the parts do not add up to"({ storage }) {
    const { upload, put } = await begin(storage, 3);
    const receipt = await put(text("abc"));
    await failsWith(storage.uploads.complete(upload, [receipt], { size: 4 }), "REJECTED", "INVALID_PART");
    assert.equal(await storage.stat(KEY), undefined);
  },

  async "a body's own error is thrown, even one after its last byte"({ storage }) {
    const { send, put, tags, complete } = await begin(storage);
    for (const length of [0, SMALL / 2, SMALL]) {
      const failure = Object.assign(new Error("The body failed."), { code: "ENOENT" });
      async function* body(): AsyncGenerator<Uint8Array> {
        yield* stream(noise(length));
        throw failure;
      }
      await assert.rejects(send(body()), (error) => error === failure);
      assert.deepEqual(await tags(), []);
    }
    const bytes = noise(SMALL);
    await complete(await put(bytes));
    await assertHolds(storage, KEY, bytes);
  },

  async "a body that is shorter or longer than its place fails"({ storage }) {
    const { put, tags } = await begin(storage);
    for (const length of [0, SMALL - 1, SMALL + 1]) await assert.rejects(put(noise(length)));
    assert.deepEqual(await tags(), []);
  },

  async "an abort ends a part whose body is waiting"({ storage }) {
    const { send, tags } = await begin(storage);
    const { body, paused } = pausing(noise(SMALL));
    const stop = new AbortController();
    const writing = send(body, { signal: stop.signal });
    await Promise.race([paused, writing]);
    stop.abort(new Error("Stopped by the test."));
    await assert.rejects(writing, (error) => error === stop.signal.reason);
    assert.deepEqual(await tags(), []);
  },

  async "a failed second write never spoils what a receipt stands for"({ storage }) {
    const bytes = noise(3_000_000);
    const { put, complete } = await begin(storage, bytes.length);
    const receipt = await put(bytes);
    await assert.rejects(put(noise(bytes.length - 1)));
    if (!(await accepted(complete(receipt)))) await complete(await put(bytes));
    await assertHolds(storage, KEY, bytes);
  },

  async "two writers of one part never leave a mixture"({ storage }) {
    const { send, put, complete } = await begin(storage);
    const [slowBytes, quickBytes] = [noise(SMALL), noise(SMALL)];
    const { body, paused, release } = pausing(slowBytes);
    const slow = send(body);
    await Promise.race([paused, slow]);
    const quick = await put(quickBytes);
    release();
    const late = await slow;
    if (await accepted(complete(quick))) return assertHolds(storage, KEY, quickBytes);
    if (await accepted(complete(late))) return assertHolds(storage, KEY, slowBytes);
    await complete(await put(quickBytes));
    await assertHolds(storage, KEY, quickBytes);
  },

  async "a late writer cannot change a completed object"({ storage }) {
    const bytes = noise(SMALL);
    const { send, put, complete } = await begin(storage);
    const { body, paused, release } = pausing(noise(SMALL));
    const late = send(body).catch(() => {});
    await Promise.race([paused, late]);
    const isComplete = await accepted(complete(await put(bytes)));
    release();
    await late;
    if (!isComplete) await complete(await put(bytes));
    await assertHolds(storage, KEY, bytes);
  },

  async "a completed upload is gone, and completing or aborting it again does no harm"({ storage }) {
    const { upload, put, tags, complete } = await begin(storage, 1);
    const receipt = await put(text("x"));
    await complete(receipt);
    await complete(receipt).catch((error) => assert.ok(hasCode(error, "UPLOAD_GONE"), error));
    await failsWith(put(text("y")), "UPLOAD_GONE");
    await failsWith(tags(), "UPLOAD_GONE");
    await storage.uploads.abort(upload);
    await assertHolds(storage, KEY, text("x"));
    assert.deepEqual(await collect(storage.uploads.list("")), []);
  },

  async "an aborted upload is gone, and leaves an earlier object alone"({ storage }) {
    await storage.write(KEY, text("earlier"));
    const { upload, put, tags, complete } = await begin(storage);
    const receipt = await put(noise(SMALL));
    await storage.uploads.abort(upload);
    await storage.uploads.abort(upload);
    await failsWith(put(noise(SMALL)), "UPLOAD_GONE");
    await failsWith(tags(), "UPLOAD_GONE");
    await failsWith(complete(receipt), "UPLOAD_GONE");
    await assertHolds(storage, KEY, text("earlier"));
    assert.deepEqual(await collect(storage.uploads.list("")), []);
  },

  async "open uploads are listed by prefix, with the time they began"(subject) {
    const { uploads } = subject.storage;
    const begun = [await uploads.begin("a/1 +%"), await uploads.begin("a/1 +%"), await uploads.begin("b")];
    const names = (rows: typeof begun): string[] => rows.map(({ key, id }) => `${key} ${id}`).sort();
    assert.deepEqual(names(await collect(uploads.list("a/"))), names(begun.slice(0, 2)));
    const all = await collect(uploads.list(""));
    assert.deepEqual(names(all), names(begun));
    for (const { startedAt } of all) assertRecent(startedAt, subject);
    for (const upload of all) await uploads.abort(upload);
    assert.deepEqual(await collect(uploads.list("")), []);
  },

  async "each upload call rejects with the reason of an aborted signal"({ storage }) {
    const { uploads } = storage;
    const { upload, send, put, complete } = await begin(storage, 1);
    const receipt = await put(text("x"));
    await heedAbort({
      begin: (options) => uploads.begin("other", options),
      writePart: (options) => send(stream(text("y")), options),
      listParts: (options) => uploads.listParts(upload, options),
      complete: (options) => uploads.complete(upload, [receipt], { size: 1, ...options }),
      abort: (options) => uploads.abort(upload, options),
      list: (options) => collect(uploads.list("", options)),
    });
    assert.equal(await storage.stat(KEY), undefined);
    await complete(receipt);
  },
};
