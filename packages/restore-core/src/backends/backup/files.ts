import * as fs from "node:fs";
import { copyFile, mkdir, readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { BagbackError, messageOf, StorageError } from "../../ports/errors.js";
import { storageCodeOf } from "../fs/error-codes.js";
import { FileOps, ifMissing } from "../fs/files.js";

export const files: FileOps = new FileOps(fs);

/** The paths below `folder`, with forward slashes. What a store is in the middle of writing is left out. */
export async function filesIn(folder: string, prefix = ""): Promise<string[]> {
  const paths: string[][] = [];
  for (const entry of (await readdir(join(folder, prefix), { withFileTypes: true }).catch(ifMissing)) ?? []) {
    if (entry.name.startsWith(".bagback")) continue;
    paths.push(
      entry.isDirectory() ? await filesIn(folder, `${prefix}${entry.name}/`) : [prefix + entry.name],
    );
  }
  return paths.flat();
}

/** Copies a file with its permissions, and makes its folder if need be. */
export async function copyInto(from: string, to: string): Promise<void> {
  await mkdir(dirname(to), { recursive: true });
  await copyFile(from, to);
}

/** Flushes these files of `folder` to the disk, and every folder on the way to them. */
export async function flush(folder: string, paths: readonly string[]): Promise<void> {
  const folders = new Set(["."]);
  for (const path of paths) {
    // Windows flushes only what is open for writing.
    await files.withOpenFile(join(folder, path), process.platform === "win32" ? "r+" : "r", files.sync);
    for (let parent = dirname(path); !folders.has(parent); parent = dirname(parent)) folders.add(parent);
  }
  for (const path of folders) await files.syncFolder(join(folder, path));
}

/** Gives a system error a code of ours, and says what it stopped. */
export function explained(error: unknown, outcome: string, folder: string): unknown {
  if (error instanceof BagbackError || !(error instanceof Error && "syscall" in error)) return error;
  const code = storageCodeOf(error);
  const why = code === "NO_SPACE" ? `the disk of ${printable(folder)} is full` : messageOf(error);
  return new StorageError(code, `${outcome}: ${why}.`, { cause: error });
}
