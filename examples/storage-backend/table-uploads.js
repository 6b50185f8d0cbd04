// The multipart half of TableStorage. Parts wait in rows of their own, and one transaction joins them.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { StorageError } from "@bagback/restore-core";

/** Reads all of `body`, and gives up as soon as `signal` aborts. */
async function readAll(body, signal = new AbortController().signal) {
  const read = new AbortController();
  const aborted = once(signal, "abort", { signal: read.signal }).then(() => signal.throwIfAborted());
  return Promise.race([buffer(body), aborted]).finally(() => read.abort());
}

/** @implements {import("@bagback/restore-core").MultipartUploads} */
export class TableUploads {
  // A row holds under 1 GB, so a larger restore is refused before it starts.
  limits = { minBytes: 1, maxBytes: 8 * 2 ** 20, maxCount: 100 };
  #db;
  #publish;
  #checkKey;

  constructor(db, publish, checkKey) {
    this.#db = db;
    this.#publish = publish;
    this.#checkKey = checkKey;
    db.exec(`PRAGMA foreign_keys = ON;
      CREATE TABLE IF NOT EXISTS uploads (id TEXT PRIMARY KEY, key, startedAt, attributes);
      CREATE TABLE IF NOT EXISTS parts (
        id REFERENCES uploads ON DELETE CASCADE, number INTEGER, tag, bytes, PRIMARY KEY (id, number))`);
  }

  async begin(key, { metadata, headers, signal } = {}) {
    signal?.throwIfAborted();
    this.#checkKey(key);
    const id = randomUUID();
    const row = [id, key, Date.now(), JSON.stringify({ metadata, headers })];
    this.#db.prepare("INSERT INTO uploads VALUES (?, ?, ?, ?)").run(row);
    return { key, id };
  }

  async writePart({ id }, { number, start, end }, body, { signal } = {}) {
    signal?.throwIfAborted();
    const bytes = await readAll(body, signal);
    if (bytes.length !== end - start) throw new StorageError("REJECTED", "The part has the wrong length.");
    const tag = randomUUID();
    this.#whileOpen(id, () =>
      this.#db.prepare("REPLACE INTO parts VALUES (?, ?, ?, ?)").run(id, number, tag, bytes),
    );
    return { number, tag };
  }

  async listParts({ id }, { signal } = {}) {
    signal?.throwIfAborted();
    const parts = this.#db.prepare("SELECT number, tag FROM parts WHERE id = ? ORDER BY number");
    return this.#whileOpen(id, () => parts.all(id));
  }

  async complete({ key, id }, receipts, { size, signal }) {
    signal?.throwIfAborted();
    const find = this.#db.prepare("SELECT bytes FROM parts WHERE id = ? AND number = ? AND tag = ?");
    this.#whileOpen(id, ({ attributes }) => {
      const parts = receipts
        .toSorted((a, b) => a.number - b.number)
        .map(({ number, tag }) => find.get(id, number, tag));
      if (parts.includes(undefined)) throw new StorageError("INVALID_PART", "A receipt matches no part.");
      const bytes = Buffer.concat(parts.map((part) => part.bytes));
      if (bytes.length !== size) throw new StorageError("REJECTED", "The parts do not add up.");
      this.#publish(key, bytes, attributes);
      this.#end(id);
    });
  }

  async abort({ id }, { signal } = {}) {
    signal?.throwIfAborted();
    this.#end(id);
  }

  async *list(prefix, { signal } = {}) {
    signal?.throwIfAborted();
    yield* this.#db.prepare("SELECT key, id, startedAt FROM uploads WHERE instr(key, ?) = 1").all(prefix);
  }

  #end(id) {
    this.#db.prepare("DELETE FROM uploads WHERE id = ?").run(id);
  }

  #whileOpen(id, work) {
    const transaction = this.#db.transaction(() => {
      const upload = this.#db.prepare("SELECT attributes FROM uploads WHERE id = ?").get(id);
      if (!upload) throw new StorageError("UPLOAD_GONE", "The upload has ended.");
      return work(upload);
    });
    return transaction.immediate();
  }
}
