import { printable } from "@bagback/bagit-stream";
import { DatabaseError } from "../database.js";
import { Connection, isDamage, sqliteCodeOf } from "./connection.js";

function withConnection<T>(path: string, use: (db: Connection) => T): T {
  const db = new Connection(path);
  try {
    return use(db);
  } finally {
    db.close();
  }
}

/** Writes one moment of a database, its log included, into the empty file `to`, and checks that. Writers do not wait. */
export function copyDatabase(from: string, to: string): void {
  const damaged = (cause: unknown): DatabaseError =>
    new DatabaseError("DATABASE_DAMAGED", `${printable(from)} is damaged, or is no database.`, { cause });
  let verdict: string | undefined;
  try {
    withConnection(from, (db) => db.copyInto(to));
    verdict = withConnection(
      to,
      (db) => db.all<{ integrity_check: string }>("PRAGMA integrity_check(1)")[0]?.integrity_check,
    );
  } catch (error) {
    throw isDamage(error) ? damaged(error) : error;
  }
  if (verdict !== "ok") throw damaged(verdict);
}

/** Whether any table has a row, apart from the notes about the archive itself. A damaged file may have. */
export function mayHoldRecords(path: string): boolean {
  const tables =
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT IN ('facts', 'settings') AND name NOT LIKE 'sqlite%'";
  try {
    return withConnection(path, (db) =>
      db
        .all<{ name: string }>(tables)
        .some(({ name }) => db.all(`SELECT 1 FROM "${name.replaceAll('"', '""')}" LIMIT 1`).length > 0),
    );
  } catch (error) {
    if (isDamage(error)) return true;
    throw error;
  }
}

function isLocked(path: string): boolean {
  try {
    withConnection(path, (db) =>
      db.exec("PRAGMA busy_timeout = 0; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT"),
    );
    return false;
  } catch (error) {
    if (isDamage(error)) return false;
    if (sqliteCodeOf(error).startsWith("SQLITE_BUSY")) return true;
    throw error;
  }
}

/** libsql holds a file that we have closed until its statements are collected. */
async function releaseClosedFiles(): Promise<void> {
  const [v8, vm, timers] = await Promise.all([
    import("node:v8"),
    import("node:vm"),
    import("node:timers/promises"),
  ]);
  v8.setFlagsFromString("--expose-gc");
  vm.runInNewContext("gc")();
  await timers.setTimeout(10);
}

/** Whether any process has the file open, even an idle one. If none has, this folds its log into it. */
export async function isInUse(path: string): Promise<boolean> {
  if (!isLocked(path)) return false;
  await releaseClosedFiles();
  return isLocked(path);
}
