import { tolerating } from "../../../ports/errors.js";
import { RecoveryError } from "../../../ports/recovery/errors.js";
import type { FileTree, MeasuredFile } from "../../../ports/recovery/store.js";
import type { Comparison } from "../../../ports/recovery/types.js";
import { forEach } from "../../../shared/concurrency.js";
import { abortUploads, copyObject } from "../../../shared/copy/copy.js";
import { Mismatch } from "../../../shared/copy/mismatch.js";
import { measureObject, type VersionPin } from "../../../shared/copy/reading.js";
import type { Ground } from "../../../shared/removal/grounds.js";
import { RemovalRefusedError } from "../../../shared/removal/grounds.js";
import { Remover } from "../../../shared/removal/remover.js";
import { byPath, quoted } from "../../../shared/text.js";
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

/**
 * Reads and hashes every file at an address, whether or not they make a valid bag. `versions` is given
 * the version that was read of each path.
 */
export async function measure(
  context: RecoveryContext,
  address: PackageAddress,
  versions?: Map<string, string | undefined>,
): Promise<FileTree> {
  const { files, emptyFolders } = await listCopyableFiles(context, address);
  const measured: MeasuredFile[] = [];
  await forEach(
    files,
    { width: FILE_CONCURRENCY, signal: context.signal },
    async ({ path, size }, signal) => {
      const pin: VersionPin = {};
      const { digests } = await measureObject(
        { ...context, signal },
        { ...fileAddress(address, path), size },
        ["sha256"],
        pin,
      );
      versions?.set(path, pin.version);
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

/** Leave to remove or overwrite one version of a file. */
interface Permit {
  remover: Remover;
  ifVersion: string | undefined;
}

/** Without a permit, it only adds. */
async function copyFile(
  context: LockedContext,
  from: PackageAddress,
  to: PackageAddress,
  { path, size, sha256 }: MeasuredFile,
  permit: Permit | undefined,
): Promise<void> {
  const target = fileAddress(to, path);
  const request = {
    from: fileAddress(from, path),
    size,
    digests: { sha256 },
    partBytes: context.partBytes,
    beforePublish: context.confirm,
    condition: permit ? { ifVersion: permit.ifVersion } : { ifAbsent: true },
  };
  try {
    if (permit) await permit.remover.overwrite(context, target.key, request);
    else await copyObject(context, { ...request, to: target });
  } catch (cause) {
    if (!(cause instanceof Mismatch)) throw cause;
    throw new RecoveryError("NOT_RECOVERED", `${nameOf(from, path)} has changed since it was checked.`, {
      cause,
    });
  }
}

/** Those of `files` that are missing at an address, or have another size there. No content is read. */
async function absentFrom(
  context: RecoveryContext,
  address: PackageAddress,
  files: readonly MeasuredFile[],
): Promise<MeasuredFile[]> {
  if (files.length === 0) return [];
  const sizes = new Map((await listCopy(context, address)).files.map(({ path, size }) => [path, size]));
  return files.filter(({ path, size }) => sizes.get(path) !== size);
}

/** Proves that these files may go, or throws. It gives each one's ground, by path. */
export type GroundsFor = (files: MeasuredFile[]) => Promise<Map<string, Ground>>;

async function permitsFor(
  { ownership, signal }: RecoveryContext,
  at: PackageAddress,
  files: MeasuredFile[],
  versions: ReadonlyMap<string, string | undefined>,
  groundsFor: GroundsFor | undefined,
): Promise<Map<string, Permit>> {
  const grounds = files.length > 0 ? await groundsFor?.(files) : undefined;
  const removers = new Map<Ground, Remover>();
  const permits = new Map<string, Permit>();
  for (const { path } of files) {
    const ground = grounds?.get(path);
    if (!ground) throw new RemovalRefusedError(`${nameOf(at, path)} is in the way, and has no other copy.`);
    const remover = removers.get(ground) ?? (await Remover.for(at.backend, ground, { ownership, signal }));
    removers.set(ground, remover);
    permits.set(path, { remover, ifVersion: versions.get(path) });
  }
  return permits;
}

/** Discards what an interrupted copy left. This also keeps a frozen process from completing its upload. */
export async function discardUploads(context: LockedContext, at: PackageAddress): Promise<void> {
  const isOurs = ({ key }: { key: string }): boolean => key === at.key || key.startsWith(`${at.key}/`);
  await context.confirm();
  await abortUploads(context, at, isOurs).catch(tolerating("DENIED"));
}

/**
 * Makes `to` hold exactly the `wanted` files, taking from `from` those that it lacks. Each is
 * published only if it has its digest. It can be stopped anywhere and called again.
 *
 * Without `groundsFor`, it only adds. Each change is on condition that the file is still as it was read
 * here, so that a process which freezes and writes late can hit only bytes that it had a ground for.
 */
export async function mirror(
  context: LockedContext,
  from: PackageAddress,
  to: PackageAddress,
  wanted: FileTree,
  groundsFor?: GroundsFor,
): Promise<void> {
  const { folders } = to.location;
  const pace = { width: FILE_CONCURRENCY, signal: context.signal };
  await discardUploads(context, to);
  const versions = new Map<string, string | undefined>();
  const present = await measure(context, to, versions);
  const changes = differences(present.files, wanted.files);
  const lacking = changes.flatMap(({ path, supplied }) => (supplied ? [{ path, ...supplied }] : []));
  const [absent] = await absentFrom(context, from, lacking);
  if (absent) {
    throw new RecoveryError(
      "NOT_RECOVERED",
      `${nameOf(from, absent.path)} is missing, or has changed since it was checked.`,
    );
  }
  const unwanted = changes.flatMap(({ path, stored }) => (stored ? [{ path, ...stored }] : []));
  const permits = await permitsFor(context, to, unwanted, versions, groundsFor);

  // Extra files are removed first, since one may have the name of a wanted folder, or the reverse.
  const extras = changes.filter(({ supplied }) => !supplied);
  await forEach(extras, pace, ({ path }, signal) => {
    const { remover, ifVersion } = permits.get(path) as Permit;
    const { key } = fileAddress(to, path);
    return remover.remove({ ...context, signal }, key, { ifVersion, before: context.confirm });
  });
  const kept = new Set(wanted.emptyFolders);
  for (const path of present.emptyFolders.filter((each) => !kept.has(each)))
    await folders?.prune(fileAddress(to, path).key);

  await forEach(lacking, pace, (file, signal) =>
    copyFile({ ...context, signal }, from, to, file, permits.get(file.path)),
  );
  for (const path of wanted.emptyFolders) await folders?.make(fileAddress(to, path).key);
}
