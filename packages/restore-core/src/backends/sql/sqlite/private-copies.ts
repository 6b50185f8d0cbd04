// SQLite cannot replay a log, or upgrade a format, in a folder that it cannot write to. So the files of a
// read-only archive are copied to a temporary folder, and opened there.

import {
  chmodSync,
  closeSync,
  copyFileSync,
  existsSync,
  mkdtempSync,
  openSync,
  readSync,
  rmSync,
  statSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { messageOf, RegistryError } from "../../../ports/errors.js";
import { storageCodeOf } from "../../fs/error-codes.js";
import { ifMissing } from "../../fs/files.js";
import type { ArchiveDatabase, Schema } from "../database.js";
import { copyDatabase } from "./copy.js";
import { fileNameOf, SqliteDatabase } from "./database.js";

const LOG_HEADER_BYTES = 32;
const MOST_TRIES = 10;

/** Changes when a writer changes the file or starts its log afresh. A log that only grows can be copied safely. */
function stampOf(path: string): string {
  const { ino, size, mtimeNs } = statSync(path, { bigint: true });
  const header = Buffer.alloc(LOG_HEADER_BYTES);
  try {
    const log = openSync(`${path}-wal`, "r");
    try {
      readSync(log, header);
    } finally {
      closeSync(log);
    }
  } catch (error) {
    ifMissing(error);
  }
  return `${ino} ${size} ${mtimeNs} ${header.toString("hex")}`;
}

/** What is read-only to us may be in use by its owner, so a copy counts only if nothing moved under it. */
function copyWithLog(from: string, to: string): void {
  for (let tries = 1; tries <= MOST_TRIES; tries++) {
    const before = stampOf(from);
    for (const suffix of ["", "-wal"]) {
      rmSync(to + suffix, { force: true });
      try {
        copyFileSync(from + suffix, to + suffix);
        chmodSync(to + suffix, 0o600);
      } catch (error) {
        ifMissing(error);
      }
    }
    if (stampOf(from) === before) return;
  }
  throw new Error("another process keeps changing it");
}

/** The SQLite files of a read-only folder. What is written to them is lost at `close`. */
export function privateCopies(folder: string): ArchiveDatabase {
  const copied = new Set<string>();
  let temporary: string | undefined;

  function close(): void {
    process.off("exit", close);
    if (temporary) rmSync(temporary, { recursive: true, force: true });
  }

  function copyOf(schema: Schema): string {
    const original = join(folder, fileNameOf(schema));
    try {
      if (!temporary) {
        temporary = mkdtempSync(join(tmpdir(), "bagback-read-only-"));
        process.on("exit", close);
      }
      const copy = join(temporary, fileNameOf(schema));
      if (!copied.has(copy) && existsSync(original)) copyWithLog(original, copy);
      copied.add(copy);
      return copy;
    } catch (cause) {
      const code = storageCodeOf(cause);
      const why = code === "NO_SPACE" ? "that disk is full. Set TMPDIR to another" : messageOf(cause);
      throw new RegistryError(
        code === "NO_SPACE" || code === "DENIED" ? code : "REJECTED",
        `The database ${printable(original)} is read-only, and cannot be copied to ${printable(tmpdir())} to be read: ${why}.`,
        { cause },
      );
    }
  }

  return {
    kind: "sqlite",
    open: (schema) => new SqliteDatabase(copyOf(schema), schema, join(folder, fileNameOf(schema))),
    copy: (schema, to) => copyDatabase(copyOf(schema), to),
    close,
  };
}
