// The only way in to `pg`. It is imported when an archive's settings name a database.
import { createHash } from "node:crypto";
import { PostgresQueryCompiler, type RootOperationNode } from "kysely";
import { ArchiveError } from "../../../shared/archive-errors.js";
import type { Host } from "../../../shared/host.js";
import type { ArchiveDatabase, Database, Queries, Schema } from "../database.js";
import { DatabaseError, WHOLE_DATABASE } from "../database.js";
import type { Execute } from "./pool.js";
import { ConnectionPool } from "./pool.js";
import { type Contents, inspect, isCurrent, migrate, schemaNameOf } from "./setup.js";

const compiler = new PostgresQueryCompiler();

const READING = { begin: "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", writes: false };

/**
 * One deposit can make a table a thousand times larger than the planner believes, and it would then read
 * the whole table for each file or page. Plain index scans are right at any size. `jit` would be set off
 * by the cost that is put on a query with no index to use.
 */
const BY_INDEX = "SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL jit = off";

/** An advisory lock is named by a number. */
const keyOf = (lock: string): number =>
  createHash("sha256").update(`bagback ${lock}`).digest().readUIntBE(0, 6);

/** Each statement sees what the lock's last holder committed. Bytes are removed on a commit's word, so it must be durable. */
function writing(lock: string): { begin: string; writes: boolean } {
  const whole = keyOf(WHOLE_DATABASE);
  const locks =
    lock === WHOLE_DATABASE
      ? `pg_advisory_xact_lock(${whole})`
      : `pg_advisory_xact_lock_shared(${whole}), pg_advisory_xact_lock(${keyOf(lock)})`;
  const durably =
    "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
  return { begin: `BEGIN ISOLATION LEVEL READ COMMITTED; ${durably}; SELECT ${locks}`, writes: true };
}

async function runQueries<T>(execute: Execute, running: Queries<T>): Promise<T> {
  let step = running.next();
  while (!step.done) {
    const { sql, parameters } = compiler.compileQuery(step.value.node as RootOperationNode, { queryId: "" });
    step = running.next(await execute(sql, parameters));
  }
  return step.value;
}

/** An archive's records in PostgreSQL, with a schema for each of SQLite's files. */
export class PostgresDatabase implements ArchiveDatabase {
  readonly kind = "postgres";
  /** The URL without its query, for messages. */
  readonly name: string;
  readonly #pool: ConnectionPool;
  #contents: Contents;

  private constructor(pool: ConnectionPool, contents: Contents) {
    this.name = pool.name;
    this.#pool = pool;
    this.#contents = contents;
  }

  /** Writes nothing. It throws unless the database is empty or an archive's, and this user may use it. */
  static async connect(url: string, host: Host): Promise<PostgresDatabase> {
    const pool = new ConnectionPool(url, host);
    try {
      return new PostgresDatabase(
        pool,
        await pool.transaction(READING, (execute) => inspect(execute, pool.name)),
      );
    } catch (error) {
      pool.close();
      throw error;
    }
  }

  /** The folder that the archive was made in. Undefined if the database is empty. */
  get home(): string | undefined {
    return this.#contents.home;
  }

  /** Brings an older format up to date. With `home`, it makes the tables of a new archive, or gives an old one that folder. */
  async prepare(home?: string): Promise<void> {
    if (isCurrent(this.#contents) && (home ?? this.home) === this.home) return;
    this.#contents = await this.#pool.transaction(writing(WHOLE_DATABASE), async (execute) => {
      // Another process may have got here first.
      const contents = await inspect(execute, this.name);
      if (home !== undefined && contents.home !== this.home && contents.home !== home) {
        throw new ArchiveError(
          "ARCHIVE_EXISTS",
          `Another archive has just been made in the database ${this.name}.`,
        );
      }
      await migrate(execute, contents);
      if (home !== undefined) {
        await execute("DELETE FROM bagback.archive");
        await execute("INSERT INTO bagback.archive VALUES ($1)", [home]);
      }
      return inspect(execute, this.name);
    });
  }

  open(schema: Schema): Database {
    const inSchema = <T>(
      { begin, writes }: { begin: string; writes: boolean },
      queries: () => Queries<T>,
    ): Promise<T> =>
      this.#pool.transaction(
        { begin: `${begin}; ${BY_INDEX}; SET LOCAL search_path = ${schemaNameOf(schema)}`, writes },
        (execute) => runQueries(execute, queries()),
      );
    return {
      kind: this.kind,
      read: (queries) => inSchema(READING, queries),
      write: (lock, queries) => inSchema(writing(lock), queries),
      runSync(_mode, _queries, instead) {
        throw new DatabaseError(
          "NEEDS_SQLITE",
          `This call is synchronous, so it works only on SQLite. On PostgreSQL, call ${instead}.`,
        );
      },
      // The connections are the archive's, and end with it.
      close() {},
    };
  }

  close(): void {
    this.#pool.close();
  }
}
