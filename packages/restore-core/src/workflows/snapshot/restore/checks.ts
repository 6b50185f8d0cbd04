// Proves a retrieved directory before anything of it reaches the destination.

import type { RestorationRecord, SnapshotRecord } from "../../../ports/snapshot/records.js";
import { type ObjectAddress, readObject, statOf } from "../../../shared/copy/reading.js";
import { Faults } from "../faults.js";
import { ALGORITHMS, manifestName, restorationPath } from "../formats/layout.js";
import { eachFile, itemsOf } from "../items.js";
import { flawOf, listAll, within } from "../objects.js";
import type { Run } from "../run.js";

export type RestorationRun = Run<RestorationRecord>;

const LONGEST_LINE = 8192;

export const snapshotFor = async ({ context, record }: RestorationRun): Promise<SnapshotRecord> =>
  (await context.catalogue.get("snapshot", record.snapshotId)) as SnapshotRecord;

export function retrieved({ context: { bridge }, record }: RestorationRun): ObjectAddress {
  return { backend: bridge.linked ?? bridge.backend, key: restorationPath(record.id) };
}

/** Every file has both its recorded digests, and there is no other. */
export async function verifyFiles(run: RestorationRun): Promise<void> {
  const snapshot = await snapshotFor(run);
  const directory = retrieved(run);
  const unlisted = await listAll(run.io, directory.backend, { prefix: `${directory.key}data/` });
  const faults = new Faults();
  await eachFile(
    run.pass("verifying", snapshot),
    itemsOf(run.context.catalogue, snapshot.id),
    async (item, io) => {
      unlisted.delete(item.path.slice("data/".length));
      const flaw = await flawOf(io, within(directory, item.path), item);
      if (flaw) faults.add(item.id, flaw);
    },
  );
  for (const path of unlisted.keys()) faults.add(`data/${path}`, "The snapshot has no such file.");
  // A preservation system may put a manifest's lines in another order, so those are compared by line.
  for (const file of snapshot.files.filter(({ path }) => !path.startsWith("manifest-"))) {
    const flaw = await flawOf(run.io, within(directory, file.path), file);
    if (flaw) faults.add(file.path, flaw);
  }
  faults.check("DAMAGED", "What was retrieved is not the snapshot");
}

async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of chunks) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split(/[\r\n]/);
    rest = (lines.pop() as string).slice(0, LONGEST_LINE);
    yield* lines;
  }
  yield rest;
}

/** Both manifests list the catalogue's items, with its digests, and nothing else. */
export async function verifyManifests(run: RestorationRun): Promise<void> {
  const faults = new Faults();
  for (const algorithm of ALGORITHMS) {
    const name = manifestName(algorithm);
    const manifest = within(retrieved(run), name);
    const object = await statOf(run.io, manifest);
    if (!object) {
      faults.add(name, "It is missing.");
      continue;
    }
    const listed = new Map<string, string>();
    for await (const line of linesOf(readObject(run.io, { ...manifest, size: object.size }))) {
      const [, digest, path] = /^([\da-f]+)[ \t]+\*?(.+)$/is.exec(line) ?? [];
      if (digest && path && !listed.has(path)) listed.set(path, digest.toLowerCase());
      else if (line.trim()) faults.add(name, "A line is malformed, or repeats a path.");
    }
    for await (const item of itemsOf(run.context.catalogue, run.record.snapshotId)) {
      const digest = listed.get(item.path);
      listed.delete(item.path);
      if (digest !== item[algorithm])
        faults.add(item.id, `${name} ${digest ? "has another digest" : "lacks it"}.`);
    }
    for (const path of listed.keys()) faults.add(path, `${name} lists it, and the catalogue does not.`);
  }
  faults.check("DAMAGED", "The retrieved manifests disagree with the catalogue");
}
