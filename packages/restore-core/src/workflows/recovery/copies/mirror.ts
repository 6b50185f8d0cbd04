import { tolerating } from "../../../ports/errors.js";
import { RecoveryError } from "../../../ports/recovery/errors.js";
import type { FileTree, MeasuredFile } from "../../../ports/recovery/store.js";
import type { Comparison } from "../../../ports/recovery/types.js";
import { forEach } from "../../../shared/concurrency.js";
import { abortUploads, copyObject } from "../../../shared/copy/copy.js";
import { Mismatch } from "../../../shared/copy/mismatch.js";
import { measureObject } from "../../../shared/copy/reading.js";
import { byPath, quoted } from "../../../shared/text.js";
import { callStore } from "../../../shared/watchdog.js";
import type { LockedContext, RecoveryContext } from "../context.js";
import { type CopyContents, fileAddress, listCopy, type PackageAddress } from "./address.js";

const FILE_CONCURRENCY = 8;

export const EMPTY_TREE: FileTree = { files: [], emptyFolders: [] };

const nameOf = ({ displayPath }: PackageAddress, path: string): string =>
  quoted(path ? `${displayPath}/${path}` : displayPath);

export function differences(
  stored: readonly MeasuredFile[],
  supplied: readonly MeasuredFile[],
): Comparison["differences"] {
  const rows = new Map<string, Comparison["differences"][number]>();
  for (const { path, ...file } of stored) rows.set(path, { path, stored: file });
  for (const { path, ...file } of supplied) rows.set(path, { ...rows.get(path), path, supplied: file });
  return [...rows.values()].filter((row) => row.stored?.sha256 !== row.supplied?.sha256).sort(byPath);
}

async function listCopyableFiles(context: RecoveryContext, address: PackageAddress): Promise<CopyContents> {
  const found = await listCopy(context, address);
  const [oddity] = found.oddities;
  if (oddity === undefined) return found;
  const message = `${nameOf(address, oddity)} is a link or some other thing that cannot be copied. Move it away.`;
  throw new RecoveryError("NOT_RECOVERED", message);
}

/** Reads and hashes every file at an address, whether or not they make a valid bag. */
export async function measure(context: RecoveryContext, address: PackageAddress): Promise<FileTree> {
  const { files, emptyFolders } = await listCopyableFiles(context, address);
  const measured: MeasuredFile[] = [];
  await forEach(
    files,
    { width: FILE_CONCURRENCY, signal: context.signal },
    async ({ path, size }, signal) => {
      const { digests } = await measureObject(
        { ...context, signal },
        { ...fileAddress(address, path), size },
        ["sha256"],
      );
      measured.push({ path, size, sha256: digests.sha256 as string });
    },
  );
  return { files: measured.sort(byPath), emptyFolders };
}

/** Reads a copy back, and throws unless it holds exactly these files. */
export async function verify(
  context: RecoveryContext,
  address: PackageAddress,
  wanted: FileTree,
): Promise<void> {
  const wrong = async () => differences((await measure(context, address)).files, wanted.files)[0];
  // A read can be corrupted in transit, so a mismatch counts only if a second read differs too.
  const first = (await wrong()) && (await wrong());
  if (first)
    throw new RecoveryError(
      "NOT_RECOVERED",
      `${nameOf(address, first.path)} does not read back as it should.`,
    );
}

async function copyFile(
  context: LockedContext,
  from: PackageAddress,
  to: PackageAddress,
  { path, size, sha256 }: MeasuredFile,
) {
  try {
    await copyObject(context, {
      from: fileAddress(from, path),
      to: fileAddress(to, path),
      size,
      digests: { sha256 },
      partBytes: context.partBytes,
      beforePublish: context.confirm,
    });
  } catch (cause) {
    if (!(cause instanceof Mismatch)) throw cause;
    throw new RecoveryError("NOT_RECOVERED", `${nameOf(from, path)} has changed since it was checked.`, {
      cause,
    });
  }
}

/** Those of `files` that are missing at an address, or have another size there. No content is read. */
export async function absentFrom(
  context: RecoveryContext,
  address: PackageAddress,
  files: readonly MeasuredFile[],
): Promise<MeasuredFile[]> {
  if (files.length === 0) return [];
  const sizes = new Map((await listCopy(context, address)).files.map(({ path, size }) => [path, size]));
  return files.filter(({ path, size }) => sizes.get(path) !== size);
}

/**
 * Makes `to` hold exactly the `wanted` files, taking from `from` those that it lacks. Each is
 * published only if it has its digest. It can be stopped anywhere and called again.
 * `beforeOverwrite` is first told of the files that will be removed or written over.
 */
export async function mirror(
  context: LockedContext,
  from: PackageAddress,
  to: PackageAddress,
  wanted: FileTree,
  beforeOverwrite?: (files: MeasuredFile[]) => Promise<void>,
): Promise<void> {
  const { folders } = to.location;
  const pace = { width: FILE_CONCURRENCY, signal: context.signal };
  const isOurs = ({ key }: { key: string }): boolean => key === to.key || key.startsWith(`${to.key}/`);
  await context.confirm();
  await abortUploads(context, to, isOurs).catch(tolerating("DENIED"));
  const present = await measure(context, to);
  const changes = differences(present.files, wanted.files);
  const lacking = changes.flatMap(({ path, supplied }) => (supplied ? [{ path, ...supplied }] : []));
  const [absent] = await absentFrom(context, from, lacking);
  if (absent) {
    throw new RecoveryError(
      "NOT_RECOVERED",
      `${nameOf(from, absent.path)} is missing, or has changed since it was checked.`,
    );
  }
  await beforeOverwrite?.(changes.flatMap(({ path, stored }) => (stored ? [{ path, ...stored }] : [])));

  // Extra files are removed first, since one may have the name of a wanted folder, or the reverse.
  const extras = changes.filter(({ supplied }) => !supplied);
  await forEach(extras, pace, ({ path }, signal) =>
    callStore({ ...context, signal }, async (options) => {
      await context.confirm();
      await to.backend.remove(fileAddress(to, path).key, options);
    }),
  );
  const kept = new Set(wanted.emptyFolders);
  for (const path of present.emptyFolders.filter((each) => !kept.has(each)))
    await folders?.prune(fileAddress(to, path).key);

  await forEach(lacking, pace, (file, signal) => copyFile({ ...context, signal }, from, to, file));
  for (const path of wanted.emptyFolders) await folders?.make(fileAddress(to, path).key);
}
