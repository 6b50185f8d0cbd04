import { ALGORITHMS, type Algorithm, type ByteRange, type Digests } from "@bagback/bagit-stream";
import { StorageError } from "../errors.js";
import type { Runtime } from "../ports/runtime.js";
import type { StorageBackend } from "../ports/storage.js";
import type { Context } from "../restore/context.js";
import { type Pin, readCopy } from "../restore/copies/read.js";
import { Mismatch } from "../restore/copies/stored-file.js";
import { callStore, type Vigilance } from "../support/watchdog.js";

/** What reading and copying need. */
export interface Copier extends Vigilance {
  runtime: Runtime;
}

/** An object in a store. */
export interface Address {
  backend: StorageBackend;
  key: string;
}

/** An object's length, and digests computed from its bytes. */
export interface Measure {
  size: number;
  digests: Digests;
}

/** Throws `NOT_FOUND` if there is no such object. */
export async function sizeOf(vigilance: Vigilance, { backend, key }: Address): Promise<number> {
  const object = await callStore(vigilance, (options) => backend.stat(key, options));
  if (!object) throw new StorageError("NOT_FOUND", `${backend.url(key)} is missing.`);
  return object.size;
}

/** An object of known size, or a range of it, through cuts and stalls. Another size is a `Mismatch`. */
export function readObject(
  vigilance: Vigilance,
  { backend, key, size }: Address & { size: number },
  { start, end }: ByteRange = { start: 0, end: size },
  pin?: Pin,
): AsyncGenerator<Uint8Array> {
  return readCopy(vigilance as Context, { backend, key, store: "" }, { size, start, end }, pin);
}

/** Bytes of known size, of which any range can be read, and read again. */
export interface Content {
  size: number;
  /** Gives exactly this range, or throws. */
  read(range: ByteRange, signal?: AbortSignal): AsyncIterable<Uint8Array>;
}

/** An object as content. Every read is of one version: that in `pin`, or else the first one met. */
export function contentOf(vigilance: Vigilance, object: Address & { size: number }, pin: Pin = {}): Content {
  return {
    size: object.size,
    read: (range, signal) => readObject({ ...vigilance, signal }, object, range, pin),
  };
}

/** Reads a whole object and hashes it. */
export async function measureObject(
  copier: Copier,
  object: Address & { size?: number },
  algorithms: readonly Algorithm[],
): Promise<Measure> {
  const size = object.size ?? (await sizeOf(copier, object));
  const hasher = await copier.runtime.hashing.start(algorithms, { size });
  try {
    for await (const chunk of readObject(copier, { ...object, size })) await hasher.update(chunk);
    return { size, digests: await hasher.digest() };
  } finally {
    hasher.discard();
  }
}

export const algorithmsIn = (digests: Digests): Algorithm[] => ALGORITHMS.filter((name) => digests[name]);

/** The first of the `expected` digests that `computed` does not bear out. */
export function mismatchOf(expected: Digests, computed: Digests): Mismatch | undefined {
  const wrong = algorithmsIn(expected).find((name) => expected[name] !== computed[name]);
  return wrong && new Mismatch(expected[wrong] ?? "", computed[wrong] ?? "", wrong);
}
