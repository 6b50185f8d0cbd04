import { statfsSync } from "node:fs";
import { dirname } from "node:path";
import { printable } from "@bagback/bagit-stream";
import { type RootOperationNode, SqliteQueryCompiler } from "kysely";
import Libsql from "libsql";
import { messageOf, RegistryError } from "../../../ports/errors.js";
import { MINUTE } from "../../../shared/time.js";
import type { Statement, StatementResult } from "../database.js";

/** Long enough for another process to record a deposit of a million files. */
const BUSY_TIMEOUT_MS = 10 * MINUTE;

/** Lists of every length each make a statement of their own. */
const MOST_PREPARED = 200;

/** The size of the index that SQLite makes beside a file when it opens it. */
const LEAST_FREE_BYTES = 32 * 1024;

const compiler = new SqliteQueryCompiler();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** No column holds bytes, so a blob is text that `wholeText` has selected. */
function decodeBlobs(rows: Record<string, unknown>[]): unknown[] {
  for (const row of rows) {
    for (const name in row) {
      const value = row[name];
      if (typeof value === "object" && value !== null) row[name] = decoder.decode(value as ArrayBuffer);
    }
  }
  return rows;
}

export function sqliteCodeOf(error: unknown): string {
  const { code } = ((error as Error).cause ?? error) as { code?: unknown };
  return typeof code === "string" ? code : "";
}

export const isDamage = (error: unknown): boolean => /^SQLITE_(NOTADB|CORRUPT)/.test(sqliteCodeOf(error));

/** SQLite says "disk I/O error" or "unable to open" when it is its own small files that find no room. */
function isDiskFull(error: unknown, path: string): boolean {
  const code = sqliteCodeOf(error);
  if (code === "SQLITE_FULL") return true;
  if (!/^SQLITE_(IOERR|CANTOPEN)|^$/.test(code)) return false;
  try {
    const { bavail, bsize, blocks, files, ffree } = statfsSync(dirname(path));
    return (blocks > 0 && bavail * bsize < LEAST_FREE_BYTES) || (files > 0 && ffree === 0);
  } catch {
    return false;
  }
}

/** One connection to a SQLite file. Its failures are {@link RegistryError}s that name the file. */
export class Connection {
  readonly #path: string;
  readonly #name: string;
  readonly #statements = new Map<string, Libsql.Statement>();
  #native: Libsql.Database | undefined;

  /** Messages call the file `name`. */
  constructor(path: string, name = path) {
    this.#path = path;
    this.#name = name;
    try {
      this.#native = new Libsql(path, { timeout: BUSY_TIMEOUT_MS });
    } catch (error) {
      throw this.#failure(error);
    }
  }

  exec(sql: string): void {
    this.#guarded((native) => native.exec(sql));
  }

  all<Row>(sql: string, parameters: readonly unknown[] = []): Row[] {
    return this.#prepared(sql, (statement) => statement.all(parameters)) as Row[];
  }

  /** Runs `work` all or nothing: as the only writer, or on one unchanging view. A nested call joins the outer one. */
  transaction<T>(mode: "read" | "write", work: () => T): T {
    if (this.#native?.inTransaction) return work();
    this.exec(mode === "write" ? "BEGIN IMMEDIATE" : "BEGIN DEFERRED");
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } finally {
      if (this.#native?.inTransaction) this.exec("ROLLBACK");
    }
  }

  execute({ node, returnsRows }: Statement): StatementResult {
    const { sql, parameters } = compiler.compileQuery(node as RootOperationNode, { queryId: "" });
    if (returnsRows) return { rows: decodeBlobs(this.all(sql, parameters)), changed: 0 };
    return { rows: [], changed: this.#prepared(sql, (statement) => statement.run(parameters)).changes };
  }

  /** Writes the database as it is at one moment into an empty file. */
  copyInto(path: string): void {
    this.#guarded((native) => native.exec(`VACUUM INTO '${path.replaceAll("'", "''")}'`), path);
  }

  close(): void {
    if (!this.#native) return;
    try {
      // libsql holds the file until its statements are collected, so empty the log now.
      this.#native.exec("PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // Whoever opens the file next reads the log.
    }
    this.#statements.clear();
    this.#native.close();
    this.#native = undefined;
  }

  #prepared<T>(sql: string, use: (statement: Libsql.Statement) => T): T {
    return this.#guarded((native) => {
      if (this.#statements.size > MOST_PREPARED) this.#statements.clear();
      const statement = this.#statements.get(sql) ?? native.prepare(sql);
      this.#statements.set(sql, statement);
      return use(statement);
    });
  }

  #guarded<T>(call: (native: Libsql.Database) => T, written = this.#path): T {
    try {
      if (!this.#native) throw new Error("it has been closed");
      return call(this.#native);
    } catch (error) {
      // A statement that failed keeps its error.
      this.#statements.clear();
      throw this.#failure(error, written);
    }
  }

  #failure(cause: unknown, written = this.#path): RegistryError {
    if (isDiskFull(cause, written)) {
      const message = `The database ${printable(written)} cannot be written, because its disk is full.`;
      return new RegistryError("NO_SPACE", `${message} Make room there, and try again.`, { cause });
    }
    const passing = /^SQLITE_(BUSY|LOCKED|PROTOCOL)/.test(sqliteCodeOf(cause));
    const message = `The database ${printable(this.#name)} cannot be used: ${messageOf(cause)}.`;
    return new RegistryError(passing ? "UNAVAILABLE" : "REJECTED", message, { cause });
  }
}
