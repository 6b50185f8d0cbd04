// Shows items that are stored in chunks as single objects, so that a restore checks and removes them as it
// does any other.

import { StorageError } from "../../ports/errors.js";
import type { CallOptions, ReadOptions, StorageBackend } from "../../ports/storage.js";
import { concat } from "../../shared/bytes.js";
import {
  CHUNK_MANIFEST_SUFFIX,
  type ChunkManifest,
  parseChunkManifest,
} from "../../shared/chunk-manifest.js";
import { collect } from "../../shared/concurrency.js";
import { checkVersion, clipRange } from "../../shared/port-rules.js";
import { MAX_XML_BYTES, XmlError } from "../../shared/xml/parse.js";

/** The item that a chunk manifest describes. Undefined if there is no manifest. */
async function findItem(space: StorageBackend, id: string, { signal }: CallOptions) {
  const key = id + CHUNK_MANIFEST_SUFFIX;
  const stored = await space.stat(key, { signal });
  if (!stored) return undefined;
  const damaged = new StorageError("CHANGED", `${space.url(key)} is not the chunk manifest of its item.`);
  if (stored.size > MAX_XML_BYTES) throw damaged;
  const { body } = await space.read(key, { ifVersion: stored.version, signal });
  const manifest = await parseChunkManifest(concat(await collect(body))).catch((error) => {
    if (!(error instanceof XmlError)) throw error;
  });
  if (manifest?.contentId !== id) throw damaged;
  const headers = { ...stored.headers, contentType: manifest.mimetype };
  // The prefix keeps the manifest's MD5 from being taken for the item's.
  const object = { ...stored, key: id, size: manifest.size, version: `chunks:${stored.version}`, headers };
  return { object, manifest };
}

async function* readChunks(space: StorageBackend, manifest: ChunkManifest, options: ReadOptions) {
  const { start, end } = clipRange(options.range, manifest.size, space.url(manifest.contentId));
  let offset = 0;
  for (const { key, size } of manifest.chunks) {
    const range = { start: Math.max(start - offset, 0), end: Math.min(end - offset, size) };
    offset += size;
    if (range.start >= range.end) continue;
    const chunk = await space.read(key, { range, signal: options.signal });
    if (chunk.size !== size) throw new StorageError("CHANGED", `${space.url(key)} has another size.`);
    yield* chunk.body;
  }
}

/** `space`, with each of these items in the place of its chunk manifest. */
export function withChunksJoined(space: StorageBackend, ids: ReadonlySet<string>): StorageBackend {
  return {
    uploads: space.uploads,
    url: (key) => space.url(key),
    write: (key, bytes, options) => space.write(key, bytes, options),
    stat: async (key, options = {}) =>
      ids.has(key) ? (await findItem(space, key, options))?.object : space.stat(key, options),
    async read(key, options = {}) {
      if (!ids.has(key)) return space.read(key, options);
      const item = await findItem(space, key, options);
      if (!item) throw new StorageError("NOT_FOUND", `${space.url(key)} is missing.`);
      const { size, version } = item.object;
      checkVersion(version, { ifVersion: options.ifVersion }, space.url(key));
      return { size, version, body: readChunks(space, item.manifest, options) };
    },
    async remove(key, options = {}) {
      if (!ids.has(key)) return space.remove(key, options);
      const item = await findItem(space, key, options);
      for (const chunk of item?.manifest.chunks ?? []) await space.remove(chunk.key, options);
      await space.remove(key + CHUNK_MANIFEST_SUFFIX, options);
    },
    async *list(prefix, options) {
      for await (const row of space.list(prefix, options)) {
        const id = row.key.endsWith(CHUNK_MANIFEST_SUFFIX) && row.key.slice(0, -CHUNK_MANIFEST_SUFFIX.length);
        yield id && ids.has(id) ? { ...row, key: id } : row;
      }
    },
  };
}
