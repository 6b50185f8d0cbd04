import { printable } from "@bagback/bagit-stream";
import Libsql from "libsql";
import { messageOf, RegistryError } from "../../ports/errors.js";
import { MINUTE } from "../../shared/time.js";

/** Long enough for another process to record a deposit of a million files. */
const BUSY_TIMEOUT_MS = 10 * MINUTE;

type Value = string | number | null;
export type Parameters = Value[] | Record<string, Value>;

export function sqliteCodeOf(error: unknown): string {
  const { code } = ((error as Error).cause ?? error) as { code?: unknown };
  return typeof code === "string" ? code : "";
}

/** One connection to a SQLite file. Its failures are {@link RegistryError}s that name the file. */
export class Connection {
  readonly #path: string;
  readonly #statements = new Map<string, Libsql.Statement>();
  #native: Libsql.Database | undefined;

  constructor(path: string) {
    this.#path = path;
    try {
      this.#native = new Libsql(path, { timeout: BUSY_TIMEOUT_MS });
    } catch (error) {
      throw this.#failure(error);
    }
  }

  exec(sql: string): void {
    this.#guarded((native) => native.exec(sql));
  }

  run(sql: string, parameters: Parameters = []): { changes: number; id: number } {
    const { changes, lastInsertRowid } = this.#prepared(sql, (statement) => statement.run(parameters));
    return { changes, id: Number(lastInsertRowid) };
  }

  /** The first row. libsql adds a field of its own to it, so pick fields instead of spreading. */
  get<Row>(sql: string, parameters: Parameters = []): Row | undefined {
    return this.#prepared(sql, (statement) => statement.get(parameters)) as Row | undefined;
  }

  all<Row>(sql: string, parameters: Parameters = []): Row[] {
    return this.#prepared(sql, (statement) => statement.all(parameters)) as Row[];
  }

  /** Runs `work` as the only writer, all or nothing. A nested call joins the outer one. */
  write<T>(work: () => T): T {
    return this.#transaction("IMMEDIATE", work);
  }

  /** Runs `work` on one unchanging view. */
  read<T>(work: () => T): T {
    return this.#transaction("DEFERRED", work);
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

  #transaction<T>(mode: string, work: () => T): T {
    if (this.#native?.inTransaction) return work();
    this.exec(`BEGIN ${mode}`);
    try {
      const result = work();
      this.exec("COMMIT");
      return result;
    } finally {
      if (this.#native?.inTransaction) this.exec("ROLLBACK");
    }
  }

  #prepared<T>(sql: string, use: (statement: Libsql.Statement) => T): T {
    return this.#guarded((native) => {
      const statement = this.#statements.get(sql) ?? native.prepare(sql);
      this.#statements.set(sql, statement);
      return use(statement);
    });
  }

  #guarded<T>(call: (native: Libsql.Database) => T): T {
    try {
      if (!this.#native) throw new Error("it has been closed");
      return call(this.#native);
    } catch (error) {
      // A statement that failed keeps its error.
      this.#statements.clear();
      throw this.#failure(error);
    }
  }

  #failure(cause: unknown): RegistryError {
    const passing = /^SQLITE_(BUSY|LOCKED|PROTOCOL)/.test(sqliteCodeOf(cause));
    const message = `The database ${printable(this.#path)} cannot be used: ${messageOf(cause)}.`;
    return new RegistryError(passing ? "UNAVAILABLE" : "REJECTED", message, { cause });
  }
}
