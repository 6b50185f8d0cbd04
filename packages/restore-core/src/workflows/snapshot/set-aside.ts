// Files that must make way, and may be the last copies of their bytes, are first copied to bridge storage.

import type { ProvenFile, SnapshotRecord } from "../../ports/snapshot/records.js";
import { type IoContext, measureObject, type ObjectAddress, statOf } from "../../shared/copy/reading.js";
import { listed, quoted } from "../../shared/text.js";
import type { JobAttempt } from "./attempt.js";
import { ALGORITHMS, setAsidePath } from "./formats/layout.js";
import { copyVerified, provenFileOf, within } from "./objects.js";
import { filesSurvive } from "./read-back.js";

export async function measureFile(
  io: IoContext,
  directory: ObjectAddress,
  path: string,
): Promise<ProvenFile> {
  const { size, digests } = await measureObject(io, within(directory, path), ALGORITHMS);
  return provenFileOf(path, size, digests);
}

/** Copies these files to a place of their own, reads them back, and says why in a warning. */
export async function setAside(
  attempt: JobAttempt<SnapshotRecord>,
  directory: ObjectAddress,
  paths: readonly string[],
  why: string,
): Promise<void> {
  if (paths.length === 0) return;
  const { context, io, record } = attempt;
  const aside = { backend: context.bridge.backend, key: setAsidePath(record.id) };
  const kept: string[] = [];
  for (const path of paths) {
    const found = await measureFile(io, directory, path);
    // The digest keeps two versions of one item apart.
    const file = { ...found, path: `${found.sha256.slice(0, 16)}/${path}` };
    const to = within(aside, file.path);
    if (!(await statOf(io, to))) await copyVerified(io, within(directory, path), to, file);
    await filesSurvive(io, aside, [file]);
    kept.push(quoted(file.path));
  }
  attempt.warn(`${why}, so they are kept in ${aside.backend.url(aside.key)}:${listed(kept)}`);
  await attempt.save();
}
