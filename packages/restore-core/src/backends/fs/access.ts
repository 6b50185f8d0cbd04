// A file is written under another name and renamed into place, so left to itself it would belong to this
// process. That can lock out the program whose folder it is.
import type { BigIntStats } from "node:fs";
import { dirname, join } from "node:path";
import { type FileOps, ifMissing, ignoring } from "./files.js";
import type { RootFolder } from "./root-folder.js";

/** Who owns a file or folder, and who may use it. */
export type Access = Pick<BigIntStats, "uid" | "gid" | "mode">;

/** Only root may give a file away, and some shares know neither owners nor modes. */
const ifNotAllowed = ignoring("EPERM", "EACCES", "EINVAL", "ENOTSUP", "ENOSYS");

/** Gives `path` this owner, group and mode, as far as the process may. `present` is what it has now. */
export async function copyAccess(
  files: FileOps,
  wanted: Access,
  path: string,
  present: BigIntStats,
): Promise<void> {
  // A folder's set-group-id bit passes its group on. On a file, such bits would lend privileges to new bytes.
  const bits = present.isDirectory() ? 0o2777 : 0o777;
  const mode = Number(wanted.mode) & bits;
  if (mode !== (Number(present.mode) & bits)) await files.chmod(path, mode).catch(ifNotAllowed);
  if (wanted.uid === present.uid && wanted.gid === present.gid) return;
  await files
    .chown(path, Number(wanted.uid), Number(wanted.gid))
    .catch(() => files.chown(path, Number(present.uid), Number(wanted.gid)))
    .catch(ifNotAllowed);
}

/** Makes new files and folders like those around them. */
export class InheritedAccess {
  readonly #root: RootFolder;
  readonly #files: FileOps;
  /** Folders are made in turn, or a file could take after one that has not been given its owner yet. */
  #lastMaking: Promise<unknown> = Promise.resolve();
  /** The last file that served as a model, which spares listing a large folder for each new file. */
  #model = "";

  constructor(root: RootFolder) {
    this.#root = root;
    this.#files = root.files;
  }

  /** Like `RootFolder.makeParents`, but each new folder becomes like the one that it is in. */
  makeParents(path: string): Promise<string[]> {
    const files = this.#files;
    const making = this.#lastMaking.then(async () => {
      const made = await this.#root.makeParents(path);
      for (const folder of made.toReversed())
        await copyAccess(files, await files.lstat(`${dirname(folder)}/`), folder, await files.lstat(folder));
      return made;
    });
    this.#lastMaking = making.catch(() => {});
    return making;
  }

  /** That of another file in its folder, or else the folder's own, less the right to execute. */
  async forNewFile(path: string): Promise<Access> {
    const folder = dirname(path);
    if (dirname(this.#model) !== folder) {
      const file = (await this.#files.entries(folder)).find((entry) => entry.isFile());
      this.#model = file ? join(folder, String(file.name)) : "";
    }
    const sibling = this.#model && (await this.#files.lstat(this.#model).catch(ifMissing));
    if (sibling) return sibling;
    const { uid, gid, mode } = await this.#files.lstat(`${folder}/`);
    return { uid, gid, mode: BigInt(Number(mode) & 0o666) };
  }
}
