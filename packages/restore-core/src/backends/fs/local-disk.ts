import fs from "node:fs";
import { dirname } from "node:path";
import type { FileSystem } from "./files.js";

/** Linux's numbers for ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs. */
const LOCAL_TYPES = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0x01021994, 0x794c7630];

function isLocal(path: string): boolean {
  try {
    return process.platform === "linux" && LOCAL_TYPES.includes(fs.statfsSync(path).type);
  } catch {
    return dirname(path) !== path && isLocal(dirname(path));
  }
}

/** A synchronous call in the shape of its callback form. */
function inline(call: (...args: never[]) => unknown) {
  return (...args: unknown[]): void => {
    const done = args.pop() as (error: unknown, value?: unknown) => void;
    try {
      done(null, call(...(args as never[])));
    } catch (error) {
      done(error);
    }
  };
}

const NAME_CALLS = ["close", "fstat", "lstat", "mkdir", "open", "rename", "rmdir", "utimes"] as const;

const INLINE_NAMES = {
  ...fs,
  ...Object.fromEntries(NAME_CALLS.map((name) => [name, inline(fs[`${name}Sync`])])),
  realpath: inline(fs.realpathSync.native),
} as unknown as FileSystem;

/**
 * On a local disk, handing a call about a name to the thread pool costs far more than making it,
 * so only reading, writing and flushing go there.
 */
export function fileSystemFor(root: string): FileSystem {
  return isLocal(root) ? INLINE_NAMES : fs;
}
