import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import type { ReadOptions, StorageBackend } from "../../ports/storage.js";
import { collect } from "../../shared/concurrency.js";
import type { Subject } from "./cases.js";

/** An empty store for one case of {@link storageContract}. */
export interface StorageSubject extends Subject {
  storage: StorageBackend;
  /** Makes an object cold. Without it, the cases about cold objects are skipped. */
  freeze?(key: string): unknown;
  /** Lets the thaws that were asked for finish, if they take time. */
  finishThaws?(): unknown;
  /** The same kind of store, on a bucket or folder that does not exist. */
  missing?: StorageBackend;
  /** False for a store that is set to drop metadata. */
  keepsMetadata?: boolean;
  /** The time by the store's clock, if that is not the real one. */
  now?(): number;
}

export const text = (content: string): Uint8Array => new TextEncoder().encode(content);

export const noise = (length: number): Buffer => randomBytes(length);

export async function bytesAt(storage: StorageBackend, key: string, options?: ReadOptions): Promise<Buffer> {
  return Buffer.concat(await collect((await storage.read(key, options)).body));
}

export async function assertHolds(storage: StorageBackend, key: string, bytes: Uint8Array): Promise<void> {
  assert.ok((await bytesAt(storage, key)).equals(bytes), `${key} holds other bytes than were stored.`);
}

export async function keysUnder(storage: StorageBackend, prefix: string): Promise<string[]> {
  return (await collect(storage.list(prefix))).map(({ key }) => key).sort();
}

export function assertRecent(time: number | undefined, { now = Date.now }: StorageSubject): void {
  assert.ok(Math.abs(Number(time) - now()) < 15 * 60_000, `${time} is not the present, in milliseconds.`);
}

export const EVERY_HEADER = {
  contentType: "text/plain; charset=utf-8",
  contentEncoding: "gzip",
  contentLanguage: "cy",
  contentDisposition: 'attachment; filename="a b.txt"',
  cacheControl: "max-age=60",
};

export const AWKWARD_METADATA = {
  plain: "data/a b.txt",
  "percent-signs": "100% of %41 and %zz+",
  unicode: "Núñez 日本 🎒",
  spaces: "  two  spaces\tand a tab ",
  lines: "one\r\ntwo",
  lookalike: "=?UTF-8?B?YQ==?=",
  empty: "",
};
