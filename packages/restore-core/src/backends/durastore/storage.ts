// One space of a DuraStore, as a storage backend. DuraStore answers 404 for faults of its own storage too, so
// nothing counts as missing until a listing that was answered leaves it out.

import { createHash } from "node:crypto";
import { posix } from "node:path";
import { StorageError } from "../../ports/errors.js";
import type { Upstream } from "../../ports/snapshot/spaces.js";
import type {
  CallOptions,
  ListedObject,
  MultipartUploads,
  OpenObject,
  ReadOptions,
  StorageBackend,
  StoredObject,
  WriteOptions,
} from "../../ports/storage.js";
import { checkKey, checkVersion, withExactLength } from "../../shared/port-rules.js";
import { spaceUrlOf } from "../../shared/settings/durastore.js";
import { quoted } from "../../shared/text.js";
import { findAll } from "../../shared/xml/document.js";
import type { Call, DuraStoreClient } from "./client.js";
import { checksumOf, headersOf, objectOf, PREFIX } from "./properties.js";

const PAGE_SIZE = 1000;
/** A listing has only ids, so each item is asked for its size and date, this many at once. */
const LOOKS_AT_ONCE = 16;
const MAX_ENCODED_ID = 1024;

const unsupported = (what: string): StorageError => new StorageError("REJECTED", `DuraStore has no ${what}.`);
const refuseUpload = (): Promise<never> => Promise.reject(unsupported("uploads in parts"));

/** None can be begun, so none is ever open. Large items go through {@link DuraStoreStorage.put}. */
const NO_UPLOADS: MultipartUploads = {
  limits: { minBytes: 0, maxBytes: 0, maxCount: 0 },
  begin: refuseUpload,
  writePart: refuseUpload,
  listParts: refuseUpload,
  complete: refuseUpload,
  abort: refuseUpload,
  async *list() {},
};

const encodeId = (key: string): string =>
  key
    .split("/")
    .map((name) => encodeURIComponent(name))
    .join("/");

export class DuraStoreStorage implements StorageBackend {
  readonly uploads: MultipartUploads = NO_UPLOADS;
  readonly #client: DuraStoreClient;
  readonly #spaceId: string;

  constructor(client: DuraStoreClient, spaceId: string) {
    this.#client = client;
    this.#spaceId = spaceId;
  }

  url(key: string): string {
    return spaceUrlOf(this.#client.address, this.#client.storeId, this.#spaceId) + key;
  }

  async stat(key: string, { signal }: CallOptions = {}): Promise<StoredObject | undefined> {
    const { statusCode, headers } = await this.#client.ask({ ...this.#call("HEAD", key), signal });
    if (statusCode === 200) return objectOf(key, headers, this.url(key));
    await this.#confirmAbsent(key, signal);
    return undefined;
  }

  async read(key: string, { range, ifVersion, signal }: ReadOptions = {}): Promise<OpenObject> {
    const reply = await this.#client.send({
      ...this.#call("GET", key),
      headers: range && { range: `bytes=${range.start}-${range.end - 1}` },
      accept: [range ? 206 : 200, 404],
      conflict: "COLD",
      signal,
    });
    try {
      if (reply.statusCode === 404) {
        await this.#confirmAbsent(key, signal);
        throw new StorageError("NOT_FOUND", `${this.url(key)} is missing.`);
      }
      const version = checksumOf(reply.headers);
      checkVersion(version, { ifVersion }, this.url(key));
      const stated = range ? reply.headers["content-range"]?.split("/")[1] : reply.headers["content-length"];
      const size = Number(stated ?? (await this.stat(key, { signal }))?.size);
      return { size, version, body: this.#client.bodyOf(reply, { signal }) };
    } catch (error) {
      reply.destroy();
      throw error;
    }
  }

  async write(key: string, bytes: Uint8Array, options: WriteOptions = {}): Promise<{ version: string }> {
    if (options.ifAbsent || options.ifVersion !== undefined) throw unsupported("conditional write");
    const md5 = createHash("md5").update(bytes).digest("hex");
    await this.#put(key, { size: bytes.length, md5 }, bytes, options);
    return { version: md5 };
  }

  /** Streams one object. DuraStore keeps it only if it has this MD5. */
  put(key: string, { body, ...content }: Upstream, options: WriteOptions): Promise<void> {
    return this.#put(key, content, withExactLength(content.size, body, options.signal), options);
  }

  async remove(key: string, { ifVersion, signal }: CallOptions & { ifVersion?: string } = {}): Promise<void> {
    if (ifVersion !== undefined) throw unsupported("conditional removal");
    const { statusCode } = await this.#client.ask({ ...this.#call("DELETE", key), signal });
    if (statusCode === 404) await this.#confirmAbsent(key, signal);
  }

  async *list(prefix: string, options: CallOptions = {}): AsyncGenerator<ListedObject> {
    for await (const page of this.#pages(prefix, options)) {
      for (let start = 0; start < page.length; start += LOOKS_AT_ONCE) {
        const looks = page.slice(start, start + LOOKS_AT_ONCE).map((key) => this.stat(key, options));
        for (const object of await Promise.all(looks))
          if (object) yield { key: object.key, size: object.size, modifiedAt: object.modifiedAt };
      }
    }
  }

  async *ids(options: CallOptions): AsyncGenerator<string> {
    for await (const page of this.#pages("", options)) yield* page;
  }

  /** The id of the snapshot for which DuraCloud has made the space read-only. */
  async lockedFor({ signal }: CallOptions): Promise<string | undefined> {
    const call = { method: "HEAD", path: `/${this.#spaceId}`, accept: [200, 404], signal } as const;
    const { statusCode, headers } = await this.#client.ask(call);
    if (statusCode === 404) throw await this.#missingSpace(signal);
    return headers[`${PREFIX}snapshot-id`] as string | undefined;
  }

  #call(method: Call["method"], key: string): Call {
    checkKey(key, this.url(""));
    const path = `/${this.#spaceId}/${encodeId(key)}`;
    // A server that resolves `..` would take such an id for an item of another space.
    if (!posix.normalize(`/root${path}`).startsWith(`/root/${this.#spaceId}/`))
      throw new StorageError("INVALID_KEY", `The id ${quoted(key)} leads out of its space.`);
    return { method, path, accept: [200, 404] };
  }

  async #put(key: string, { size, md5 }: Omit<Upstream, "body">, body: Call["body"], options: WriteOptions) {
    const call = this.#call("PUT", key);
    if (/[?\\]/.test(key) || encodeId(key).length > MAX_ENCODED_ID) {
      const rule = `has no "?" or "\\", and at most ${MAX_ENCODED_ID} bytes when it is percent-encoded`;
      throw new StorageError("INVALID_KEY", `An id in DuraStore ${rule}.`);
    }
    const { headers } = await this.#client.ask({
      ...call,
      headers: { ...headersOf(options), "content-length": String(size), "content-md5": md5 },
      body,
      accept: [201],
      // The bytes did not have the MD5, so they were spoiled on the way.
      conflict: "UNAVAILABLE",
      signal: options.signal,
    });
    if (checksumOf(headers) !== md5)
      throw new StorageError("UNAVAILABLE", `DuraStore reports another checksum for ${this.url(key)}`);
  }

  /** Nothing says whether a page was cut short, so only an empty one is the last. */
  async *#pages(prefix: string, { signal }: CallOptions): AsyncGenerator<string[]> {
    for (let marker = ""; ; ) {
      const page = await this.#page({ prefix, marker, maxResults: String(PAGE_SIZE) }, signal);
      if (page.length === 0) return;
      if (page.includes(marker))
        throw new StorageError("REJECTED", `The listing of ${this.url("")} repeats.`);
      yield page;
      marker = page.at(-1) as string;
    }
  }

  async #page(fields: Record<string, string>, signal: AbortSignal | undefined): Promise<string[]> {
    const query = Object.fromEntries(Object.entries(fields).filter(([, value]) => value));
    const space = await this.#client.xml("space", { path: `/${this.#spaceId}`, query, signal });
    if (!space) throw await this.#missingSpace(signal);
    // An id may begin or end with a space, so its text is not trimmed.
    return findAll(space, "item").map(({ textContent }) => textContent ?? "");
  }

  async #confirmAbsent(key: string, signal: AbortSignal | undefined): Promise<void> {
    const [first] = await this.#page({ prefix: key, maxResults: "1" }, signal);
    if (first === key)
      throw new StorageError("UNAVAILABLE", `DuraStore lists ${this.url(key)}, but answers 404 for it.`);
  }

  async #missingSpace(signal: AbortSignal | undefined): Promise<StorageError> {
    return (await this.#client.spaceIds({ signal })).includes(this.#spaceId)
      ? new StorageError("UNAVAILABLE", `DuraStore lists the space ${this.url("")}, but answers 404 for it.`)
      : new StorageError("BUCKET_MISSING", `There is no space ${this.url("")}`);
  }
}
