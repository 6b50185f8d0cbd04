// A rebuild works out a registry from storage alone, and writes nothing there:
// 1. List every source, and read each object's metadata, which claims a bag and a path (scan.ts).
// 2. For each path, choose among its claims, reading bytes only where metadata cannot tell (match.ts).
// 3. Give the objects as changes for `RegistryWriter.fill`, with a report of what was left over.

import { printable } from "@bagback/bagit-stream";
import type { ObjectChange } from "../../../ports/registry-writer.js";
import type { Runtime } from "../../../ports/runtime.js";
import { ArchiveError } from "../../../shared/archive-errors.js";
import { forEach } from "../../../shared/concurrency.js";
import type { IoContext } from "../../../shared/copy/reading.js";
import { lazily } from "../../../shared/iterables.js";
import { listed } from "../../../shared/text.js";
import { eventsOf } from "../events.js";
import type { PlacedObject } from "./match.js";
import { FileMatcher } from "./match.js";
import type { RebuildOptions, RebuildReport } from "./report.js";
import { UNKNOWN_WITHOUT_REGISTRY } from "./report.js";
import type { RebuildSource } from "./scan.js";
import { scan } from "./scan.js";

const OBJECTS_AT_ONCE = 8;

function changeOf({ identifier, description, files }: PlacedObject, runtime: Runtime): ObjectChange {
  const event = eventsOf(runtime, identifier);
  const detail = "Computed from the stored bytes, with nothing to check them against";
  return {
    object: {
      ...description,
      identifier,
      name: identifier.slice(identifier.indexOf("/") + 1),
      state: "active",
    },
    files: files.map(({ path, size, digests, copies, computed }) => ({
      path,
      size,
      digests,
      state: "active",
      copies: copies.map(({ source, key }) => ({ store: source.name, key })),
      events: computed && [
        event("message digest calculation", { path, detail, outcomeDetail: `sha256:${digests.sha256}` }),
      ],
    })),
    events: [
      event("recovery", { detail: "Rebuilt the record from stored metadata. Earlier events are lost" }),
    ],
  };
}

/** With `mayBeEmpty`, sources that hold nothing give a registry that holds nothing, and no error. */
export async function rebuildRecords(
  io: IoContext,
  sources: readonly RebuildSource[],
  options: Pick<RebuildOptions, "onProgress"> & { mayBeEmpty: boolean },
): Promise<{ changes: Iterable<ObjectChange>; report: RebuildReport }> {
  const { signal } = io;
  const { onProgress } = options;
  const { claims, counts, unplaced, warnings: skipped } = await scan(sources, io, options);
  if (claims.size === 0 && !(options.mayBeEmpty && unplaced.length === 0)) {
    const lines = unplaced.map(({ url, message }) => `${printable(url)}: ${message}`);
    const found =
      lines.length > 0 ? `No stored object can be placed:${listed(lines)}` : "The sources are empty.";
    throw new ArchiveError("NOTHING_FOUND", found);
  }

  const matcher = new FileMatcher(io);
  const objects: PlacedObject[] = [];
  await forEach(claims, { width: OBJECTS_AT_ONCE, signal }, async ([identifier, paths]) => {
    objects.push(await matcher.placeObject(identifier, paths));
    onProgress?.({
      phase: "checking",
      bytesDone: 0,
      bytesTotal: 0,
      filesDone: objects.length,
      filesTotal: claims.size,
    });
  });
  objects.sort((a, b) => (a.identifier < b.identifier ? -1 : 1));

  const report: RebuildReport = {
    objects: objects.map(({ identifier, files }) => ({
      identifier,
      files: files.length,
      size: files.reduce((sum, { size }) => sum + size, 0),
    })),
    sources: sources.map((source) => ({
      name: source.name,
      url: source.backend.url(""),
      readOnly: source.readOnly,
      objects: counts.get(source) ?? 0,
    })),
    coldFiles: objects.flatMap(({ files }) => files).filter(({ copies }) => !copies.some(({ warm }) => warm))
      .length,
    unplaced: [...unplaced, ...matcher.unplaced].sort((a, b) => (a.url < b.url ? -1 : 1)),
    warnings: [...skipped, ...matcher.warnings],
    unknown: [...UNKNOWN_WITHOUT_REGISTRY],
  };
  const changes = lazily(function* () {
    for (const object of objects) yield changeOf(object, io.runtime);
  });
  return { changes, report };
}
