// One set of queries serves SQLite and PostgreSQL. A transaction is a generator that yields Kysely
// queries and is handed their results, so `yield*` stands where `await` would. PostgreSQL runs it
// across the network. SQLite runs it in one go, so nothing else in the process can meet its lock.
import { BagbackError } from "../../ports/errors.js";

export type DatabaseKind = "sqlite" | "postgres";

/** A database that this release cannot use: a later release's, not Bagback's at all, or one that a call does not suit. */
export class DatabaseError extends BagbackError<"DATABASE_TOO_NEW" | "DATABASE_DAMAGED" | "NEEDS_SQLITE"> {
  override readonly name: string = "DatabaseError";
}

/** One query for a database to run. `node` is Kysely's, and each database compiles it in its own way. */
export interface Statement {
  node: unknown;
  returnsRows: boolean;
}

export interface StatementResult {
  rows: unknown[];
  changed: number;
}

/** Queries that end in a `T`. After a dropped connection they are begun again, so they may change nothing but rows. */
export type Queries<T = void> = Generator<Statement, T, StatementResult>;

/** One set of tables, such as the registry's. Its failures are `RegistryError`s. */
export interface Database {
  readonly kind: DatabaseKind;
  /** @internal Runs queries on one unchanging view. */
  read<T>(queries: () => Queries<T>): Promise<T>;
  /**
   * @internal Runs queries all or nothing. Writers that name the same `lock` take turns, and one that
   * names `WHOLE_DATABASE` runs alone. If it fails with `UNAVAILABLE`, it may have taken effect.
   */
  write<T>(lock: string, queries: () => Queries<T>): Promise<T>;
  /** @internal For the synchronous members, which only SQLite can serve. `instead` names the one to call otherwise. */
  runSync<T>(mode: "read" | "write", queries: () => Queries<T>, instead: string): T;
  close(): void;
}

export const WHOLE_DATABASE = "*";

/** A set of tables with a format version of its own: a file in SQLite, and a schema in PostgreSQL. */
export interface Schema {
  name: string;
  /** The permissions of a new SQLite file that holds secrets. */
  fileMode?: number;
  /** Step N takes the tables from version N to N + 1. What a released step does is never changed. */
  migrations(kind: DatabaseKind): string[];
}

/** Where an archive keeps its records: SQLite files in its folder, or one PostgreSQL database. */
export interface ArchiveDatabase {
  readonly kind: DatabaseKind;
  /** @internal The caller closes what it opens. */
  open(schema: Schema): Database;
  /** @internal Writes one moment of a SQLite file into the empty file `to`, and checks it. */
  copy?(schema: Schema, to: string): void;
  /** @internal */
  close(): void;
}

export function tooNew(name: string, version: number, known: number): DatabaseError {
  const message = `${name} has format version ${version}, and this release reads up to version ${known}.`;
  return new DatabaseError("DATABASE_TOO_NEW", `${message} Upgrade Bagback.`);
}
