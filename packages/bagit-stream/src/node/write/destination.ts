// Writing that never replaces anything unasked, and leaves nothing behind when it fails.
import { randomUUID } from "node:crypto";
import { type FileHandle, lstat, mkdir, open, readdir, realpath, rename, rm } from "node:fs/promises";
import { basename, dirname, join, resolve, sep } from "node:path";
import { BagItError, reasonOf } from "../../errors.js";
import { inBlocks } from "../../io/bytes.js";
import { printable, quoted } from "../../text.js";

const WRITE_BYTES = 1024 * 1024;

/** Runs a call that writes. Its failure becomes `UNWRITABLE`. */
export function writing<T>(path: string, call: Promise<T>): Promise<T> {
  return call.catch((cause) => {
    throw new BagItError("UNWRITABLE", `${quoted(path)} cannot be written: ${printable(reasonOf(cause))}.`, {
      cause,
    });
  });
}

// As far as the path exists.
async function realPathOf(path: string): Promise<string> {
  const parent = dirname(path);
  return realpath(path).catch(async () =>
    parent === path ? path : join(await realPathOf(parent), basename(path)),
  );
}

export async function refuseInside(source: string, destination: string): Promise<void> {
  const [outer, inner] = [await realPathOf(resolve(source)), await realPathOf(resolve(destination))];
  if (join(inner, sep).startsWith(join(outer, sep))) {
    throw new BagItError(
      "UNWRITABLE",
      `${quoted(destination)} lies within ${quoted(source)}, which must not be altered.`,
    );
  }
}

/** Writes a file that does not exist yet, and removes it again if that fails. */
async function writeNewFile(
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  finish: (file: FileHandle) => Promise<void>,
  shownAs = path,
): Promise<void> {
  const file = await writing(shownAs, open(path, "wx"));
  try {
    // Unlike `write`, this carries on after a short write.
    for await (const chunk of chunks) await writing(shownAs, file.writeFile(chunk));
    await writing(shownAs, finish(file));
    await writing(shownAs, file.close());
  } catch (error) {
    await file.close().catch(() => {});
    await rm(path, { force: true });
    throw error;
  }
}

/** Makes a file appear only once it is whole and on the disk. */
export async function publishFile(
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  overwrite: boolean,
): Promise<void> {
  const checkFree = async () => {
    const existing = await lstat(path).catch(() => undefined);
    if (existing && !(overwrite && existing.isFile())) {
      throw new BagItError(
        "UNWRITABLE",
        `${quoted(path)} already exists${overwrite ? " and is not a file" : ""}.`,
      );
    }
  };
  await checkFree();
  await writing(path, mkdir(dirname(path), { recursive: true }));
  const partial = join(dirname(path), `.${randomUUID()}.partial`);
  await writeNewFile(partial, inBlocks(chunks, WRITE_BYTES), (file) => file.sync(), path);
  try {
    await checkFree();
    await writing(path, rename(partial, path));
  } finally {
    await rm(partial, { force: true });
  }
}

/** A folder that was absent or empty, so that all in it is ours. It is made when first needed. */
export class NewFolderTree {
  readonly #top: string;
  readonly #existed: boolean;
  readonly #made = new Set<string>();
  readonly #children = new Set<string>();

  private constructor(top: string, existed: boolean) {
    this.#top = top;
    this.#existed = existed;
  }

  static async claim(top: string): Promise<NewFolderTree> {
    const absent = (error: NodeJS.ErrnoException) =>
      error.code === "ENOENT" ? undefined : Promise.reject(error);
    const names = await writing(top, readdir(top).catch(absent));
    if (names?.length) throw new BagItError("UNWRITABLE", `${quoted(top)} is not empty.`);
    return new NewFolderTree(top, names !== undefined);
  }

  /** Where a path within the bag lies on disk. The path must have passed `pathProblem`. */
  locate(path: string): string {
    const location = join(this.#top, path);
    // There these would name a device, a hidden stream or another folder.
    if (
      process.platform === "win32" &&
      /[:\\]|[. ](\/|$)|(^|\/)(con|prn|aux|nul|com\d|lpt\d)(\.|\/|$)/i.test(path)
    ) {
      const cause = Object.assign(new Error("Windows does not allow the name"), { code: "EINVAL" });
      throw new BagItError("UNWRITABLE", `${quoted(location)} cannot be written: ${cause.message}.`, {
        cause,
      });
    }
    return location;
  }

  async addFolder(path: string): Promise<void> {
    if (this.#made.has(path)) return;
    if (path !== "") this.#children.add(path.split("/")[0] as string);
    await writing(this.locate(path), mkdir(this.locate(path), { recursive: true }));
    this.#made.add(path);
  }

  async addFile(path: string, chunks: AsyncIterable<Uint8Array>, mtime: Date): Promise<void> {
    await this.addFolder(path.slice(0, Math.max(path.lastIndexOf("/"), 0)));
    this.#children.add(path.split("/")[0] as string);
    await writeNewFile(this.locate(path), chunks, (file) => file.utimes(mtime, mtime));
  }

  async undo(): Promise<void> {
    const paths = this.#existed ? [...this.#children].map((name) => join(this.#top, name)) : [this.#top];
    if (this.#made.size === 0) return;
    for (const path of paths) await rm(path, { recursive: true, force: true }).catch(() => {});
  }
}
