// What an unfinished snapshot has copied is scratch only while the space still holds the same bytes. Once
// an item has vanished from the space or been changed, the copy may be the last one, and is never removed.

import { isStorageError } from "../../../ports/errors.js";
import type { ItemRecord, ProvenFile } from "../../../ports/snapshot/records.js";
import type { StorageBackend } from "../../../ports/storage.js";
import { type IoContext, measureObject, type ObjectAddress, statOf } from "../../../shared/copy/reading.js";
import { RemovalRefusedError } from "../../../shared/removal/grounds.js";
import { listed, quoted } from "../../../shared/text.js";
import { ALGORITHMS, RENAMED_FOLDER, renamedPath, setAsidePath } from "../formats/layout.js";
import { eachFile } from "../items.js";
import { copyVerified, listAll, type ObjectsByKey, provenFileOf, within } from "../objects.js";
import { filesSurvive } from "../read-back.js";
import type { SnapshotAttempt } from "./protection.js";

async function measure(io: IoContext, directory: ObjectAddress, path: string): Promise<ProvenFile> {
  const { size, digests } = await measureObject(io, within(directory, path), ALGORITHMS);
  return provenFileOf(path, size, digests);
}

async function hasSameVersions(io: IoContext, backend: StorageBackend, { sources }: ItemRecord) {
  for (const { key, version } of sources)
    if ((await statOf(io, { backend, key }))?.version !== version) return false;
  return true;
}

/** The keys in the space, by the paths that they would have if they were renamed. */
async function renamedKeys(io: IoContext, backend: StorageBackend): Promise<Map<string, string>> {
  const keys = new Map<string, string>();
  for (const key of (await listAll(io, backend)).keys())
    keys.set(await renamedPath(io.runtime.hashing, key), key);
  return keys;
}

/** Of these files in the staged copy or in an unfinished bag, the paths of those that the space does not hold. */
export async function findLastCopies(
  attempt: SnapshotAttempt,
  directory: ObjectAddress,
  files: ObjectsByKey,
): Promise<string[]> {
  const { context, record } = attempt;
  const payload = [...files]
    .filter(([path]) => path.startsWith("data/"))
    .map(([path, row]) => ({ ...row, path }));
  if (payload.length === 0) return [];
  const { backend } = await attempt.space();
  const items = new Map<string, ItemRecord>();
  for await (const item of context.catalogue.items(record.id))
    if (files.has(item.path)) items.set(item.path, item);
  let renamed: Promise<Map<string, string>> | undefined;

  async function requireInSpace(io: IoContext, path: string): Promise<void> {
    // A crash can leave a file that the catalogue has not heard of.
    const item = items.get(path);
    let key = item?.id ?? path.slice("data/".length);
    if (!item && key.startsWith(`${RENAMED_FOLDER}/`)) {
      renamed ??= renamedKeys(attempt.io, backend);
      key = (await renamed).get(path) ?? key;
    }
    const file = { ...(item ?? (await measure(io, directory, path))), path: key };
    const earlier = item && {
      provenAt: record.startDate,
      isUnchanged: () => hasSameVersions(io, backend, item),
    };
    await filesSurvive(io, { backend, key: "" }, [file], earlier);
  }

  const last: string[] = [];
  await eachFile({ io: attempt.io, phase: "verifying", total: record }, payload, ({ path }, io) =>
    requireInSpace(io, path).catch((error) => {
      if (!(error instanceof RemovalRefusedError || isStorageError(error, "BUCKET_MISSING"))) throw error;
      last.push(path);
    }),
  );
  return last.sort();
}

export function warnOfLastCopies(attempt: SnapshotAttempt, { backend, key }: ObjectAddress, paths: string[]) {
  const names = listed(paths.map(quoted));
  attempt.warn(
    `The space no longer holds these as they were copied, so they are kept in ${backend.url(key)}:${names}`,
  );
}

/** Copies to a place of their own those of these staged files that may be last copies, and reads them back. */
export async function setAsideLastCopies(
  attempt: SnapshotAttempt,
  staging: ObjectAddress,
  files: ObjectsByKey,
): Promise<void> {
  const { io, record } = attempt;
  const paths = await findLastCopies(attempt, staging, files);
  if (paths.length === 0) return;
  const aside = { backend: staging.backend, key: setAsidePath(record.id) };
  const kept: string[] = [];
  for (const path of paths) {
    const staged = await measure(io, staging, path);
    // The digest keeps two versions of one item apart.
    const file = { ...staged, path: `${staged.sha256.slice(0, 16)}/${path}` };
    const to = within(aside, file.path);
    if (!(await statOf(io, to))) await copyVerified(io, within(staging, path), to, file);
    await filesSurvive(io, aside, [file]);
    kept.push(file.path);
  }
  warnOfLastCopies(attempt, aside, kept);
  await attempt.save();
}
