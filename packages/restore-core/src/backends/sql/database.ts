import { printable } from "@bagback/bagit-stream";
import { BagbackError } from "../../ports/errors.js";
import { Connection, sqliteCodeOf } from "./connection.js";
import { MIGRATIONS } from "./schema.js";

/** "BagB", in the header field where SQLite lets a program sign its files. */
const APPLICATION_ID = 0x42616742;
const MOST_TRIES = 500;

/** A file that this release cannot use as its database: a later release's, or not Bagback's at all. */
export class DatabaseError extends BagbackError<"DATABASE_TOO_NEW" | "DATABASE_DAMAGED"> {
  override readonly name: string = "DatabaseError";
}

const connections = new WeakMap<SqliteDatabase, Connection>();

export const connectionOf = (database: SqliteDatabase): Connection => connections.get(database) as Connection;

function versionOf(db: Connection, path: string, migrations: readonly string[]): number {
  const { version, application, tables } = db.get(
    `SELECT user_version AS version, application_id AS application, (SELECT count(*) FROM sqlite_schema) AS tables
     FROM pragma_user_version, pragma_application_id`,
  ) as { version: number; application: number; tables: number };
  if (tables > 0 && application !== APPLICATION_ID) {
    throw new DatabaseError("DATABASE_DAMAGED", `${printable(path)} is another program's database.`);
  }
  if (version <= migrations.length) return version;
  const known = `this release reads up to version ${migrations.length}`;
  const message = `${printable(path)} has format version ${version}, and ${known}. Upgrade Bagback.`;
  throw new DatabaseError("DATABASE_TOO_NEW", message);
}

function sleepBlocking(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

// SQLite does not wait for a busy file while it changes the journal mode.
function useWriteAheadLog(db: Connection): void {
  for (let tries = 1; ; tries++) {
    try {
      db.exec("PRAGMA journal_mode = WAL");
      return;
    } catch (error) {
      if (tries === MOST_TRIES || !sqliteCodeOf(error).startsWith("SQLITE_BUSY")) throw error;
      sleepBlocking(10);
    }
  }
}

function migrate(db: Connection, path: string, migrations: readonly string[]): void {
  db.exec("PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON");
  if (versionOf(db, path, migrations) === migrations.length) return;
  useWriteAheadLog(db);
  db.write(() => {
    // Another process may have got here first.
    for (const step of migrations.slice(versionOf(db, path, migrations))) db.exec(step);
    db.exec(`PRAGMA user_version = ${migrations.length}; PRAGMA application_id = ${APPLICATION_ID}`);
  });
}

/** Opens or makes a file whose format version is the number of `migrations` applied to it. */
export function openConnection(path: string, migrations: readonly string[]): Connection {
  const db = new Connection(path);
  try {
    migrate(db, path, migrations);
  } catch (cause) {
    db.close();
    if (!/^SQLITE_(NOTADB|CORRUPT)/.test(sqliteCodeOf(cause))) throw cause;
    throw new DatabaseError("DATABASE_DAMAGED", `${printable(path)} is damaged, or is no database.`, {
      cause,
    });
  }
  return db;
}

/** The SQLite file of a {@link SqliteRegistry} and a {@link SqliteQueue}. Processes on one host may share it. */
export class SqliteDatabase {
  /**
   * Opens the file or makes it, and brings an older format up to date.
   * @throws {@link DatabaseError}
   */
  constructor(path: string) {
    connections.set(this, openConnection(path, MIGRATIONS));
  }

  /** Ends the use of the file, for the registry and the queue too. */
  close(): void {
    connectionOf(this).close();
  }
}
