// A StorageBackend that keeps each object in a row of SQLite.
import { randomUUID } from "node:crypto";
import { StorageError } from "@bagback/restore-core";
import Database from "libsql";
import { TableUploads } from "./table-uploads.js";

/** @implements {import("@bagback/restore-core").StorageBackend} */
export class TableStorage {
  #db;
  #path;

  constructor(path) {
    this.#path = path;
    this.#db = new Database(path);
    this.#db.exec(`PRAGMA busy_timeout = 5000;
      CREATE TABLE IF NOT EXISTS objects (key TEXT PRIMARY KEY, version, modifiedAt, attributes, bytes)`);
    this.uploads = new TableUploads(this.#db, (...object) => this.#put(...object), checkKey);
  }

  async stat(key, { signal } = {}) {
    signal?.throwIfAborted();
    const row = this.#row(key, "version, modifiedAt, attributes, length(bytes) AS size");
    if (!row) return undefined;
    const { version, modifiedAt, size, attributes } = row;
    return { key, size, version, modifiedAt, temperature: "warm", metadata: {}, ...JSON.parse(attributes) };
  }

  async read(key, { range, ifVersion, signal } = {}) {
    signal?.throwIfAborted();
    const row = this.#row(key, "version, bytes");
    if (!row) throw new StorageError("NOT_FOUND", `${this.url(key)} does not exist.`);
    if (ifVersion !== undefined && ifVersion !== row.version) throw this.#changed(key);
    const bytes = new Uint8Array(row.bytes);
    if (range && range.start >= bytes.length) throw new StorageError("OUT_OF_RANGE", "No such bytes.");
    async function* body() {
      yield bytes.subarray(range?.start, range?.end);
      signal?.throwIfAborted();
    }
    return { size: bytes.length, version: row.version, body: body() };
  }

  async write(key, bytes, { ifAbsent, ifVersion, metadata, headers, signal } = {}) {
    signal?.throwIfAborted();
    checkKey(key);
    const write = this.#db.transaction(() => {
      const version = this.#row(key, "version")?.version;
      if ((ifAbsent && version) || (ifVersion !== undefined && ifVersion !== version))
        throw this.#changed(key);
      return this.#put(key, bytes, JSON.stringify({ metadata, headers }));
    });
    return write.immediate();
  }

  async remove(key, { ifVersion, signal } = {}) {
    signal?.throwIfAborted();
    const remove = this.#db.transaction(() => {
      const version = this.#row(key, "version")?.version;
      if (version && ifVersion !== undefined && ifVersion !== version) throw this.#changed(key);
      this.#db.prepare("DELETE FROM objects WHERE key = ?").run(key);
    });
    remove.immediate();
  }

  async *list(prefix, { signal } = {}) {
    signal?.throwIfAborted();
    const sql = "SELECT key, length(bytes) AS size, modifiedAt FROM objects WHERE instr(key, ?) = 1";
    yield* this.#db.prepare(sql).all(prefix);
  }

  url(key) {
    return `sqlite:${this.#path}#${key}`;
  }

  close() {
    this.#db.close();
  }

  #row(key, columns) {
    return this.#db.prepare(`SELECT ${columns} FROM objects WHERE key = ?`).get(key);
  }

  #put(key, bytes, attributes) {
    const version = randomUUID();
    const row = [key, version, Date.now(), attributes, Buffer.from(bytes)];
    this.#db.prepare("REPLACE INTO objects VALUES (?, ?, ?, ?, ?)").run(row);
    return { version };
  }

  #changed(key) {
    return new StorageError("CHANGED", `${this.url(key)} is not at the version expected.`);
  }
}

function checkKey(key) {
  if (key === "" || key.length > 1024)
    throw new StorageError("INVALID_KEY", "A key has 1 to 1,024 characters.");
}
