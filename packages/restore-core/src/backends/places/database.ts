// Finds an archive's database. Opening never makes one: an empty database would make every deposit seem unknown.
import { statSync } from "node:fs";
import { join } from "node:path";
import { printable } from "@bagback/bagit-stream";
import type { RegistryWriter } from "../../ports/registry-writer.js";
import { ArchiveError, invalidArgument } from "../../shared/archive-errors.js";
import type { ArchiveContext, Host } from "../../shared/host.js";
import { databaseUrlFault } from "../../shared/settings/archive.js";
import type { ArchiveDatabase, Database } from "../sql/database.js";
import { DatabaseError } from "../sql/database.js";
import type { PostgresDatabase } from "../sql/postgres/database.js";
import { SqlRegistryWriter } from "../sql/registry-writer.js";
import { REGISTRY_SCHEMA } from "../sql/schemas/registry.js";
import { sqliteFiles } from "../sql/sqlite/database.js";
import { DATABASE_FILE, exists, realPath, SETTINGS_FILE } from "./layout.js";
import { hasSettings } from "./settings-file.js";

export function lostDatabase(
  archive: string,
  what = `has lost its database, ${DATABASE_FILE}`,
): ArchiveError {
  return new ArchiveError(
    "ARCHIVE_INCOMPLETE",
    `The archive ${printable(archive)} ${what}. Put back a backup of it, or run "bagback rebuild".`,
  );
}

/** Rethrows an error, with what to do about it if it is that of a damaged SQLite file. */
export function adviseOnDamage(cause: unknown, advice: string): never {
  if (!(cause instanceof DatabaseError) || cause.code !== "DATABASE_DAMAGED") throw cause;
  throw new DatabaseError(cause.code, `${cause.message} ${advice}`, { cause });
}

/** Writes nothing. `pg` is loaded only here. */
export async function connectPostgres(url: string, host: Host): Promise<PostgresDatabase> {
  const fault = databaseUrlFault(url);
  if (fault) throw invalidArgument(`The database must be ${fault}.`);
  return (await import("../sql/postgres/database.js")).PostgresDatabase.connect(url, host);
}

/** Lends the writer of a database's registry, which in SQLite is made if need be. */
export async function withWriter<T>(
  database: ArchiveDatabase,
  { runtime }: Host,
  use: (writer: RegistryWriter) => Promise<T>,
): Promise<T> {
  const registry = database.open(REGISTRY_SCHEMA);
  return use(new SqlRegistryWriter(registry, runtime)).finally(() => registry.close());
}

/** Whether any object is on record in this PostgreSQL database, or without one in the folder's SQLite file. */
export async function holdsRecords(
  archive: string,
  host: Host,
  postgres?: PostgresDatabase,
): Promise<boolean> {
  if (postgres ? postgres.home === undefined : !exists(join(archive, DATABASE_FILE))) return false;
  await postgres?.prepare();
  return !(await withWriter(postgres ?? sqliteFiles(archive), host, (writer) => writer.isEmpty()));
}

/** The database that the settings name, in today's format, and the registry's part of it. The caller closes both. */
export async function openDatabase(
  archive: string,
  context: ArchiveContext,
): Promise<{ database: ArchiveDatabase; registry: Database }> {
  const url = context.settings.database;
  if (url === undefined) {
    if (!statSync(join(archive, DATABASE_FILE), { throwIfNoEntry: false })?.size) throw lostDatabase(archive);
    const database = sqliteFiles(archive);
    try {
      return { database, registry: database.open(REGISTRY_SCHEMA) };
    } catch (error) {
      adviseOnDamage(error, 'Put back a backup of it, or move it aside and run "bagback rebuild".');
    }
  }
  const database = await connectPostgres(url, context);
  try {
    if (database.home === undefined)
      throw lostDatabase(archive, `finds its database, ${database.name}, empty`);
    requireSameHome(archive, context.home, database);
    await database.prepare(context.home);
    return { database, registry: database.open(REGISTRY_SCHEMA) };
  } catch (error) {
    database.close();
    throw error;
  }
}

/** Two homes would not see each other's leases and folders. A home that is gone has been moved, and is replaced. */
export function requireSameHome(
  archive: string,
  home: string,
  { name, home: recorded }: PostgresDatabase,
): void {
  if (recorded === undefined || realPath(recorded) === realPath(home) || !hasSettings(recorded)) return;
  const advice = `To share it, copy that archive's ${SETTINGS_FILE} to ${printable(archive)}. If that folder is an old one, remove its ${SETTINGS_FILE}.`;
  throw new ArchiveError(
    "ARCHIVE_EXISTS",
    `The database ${name} belongs to the archive in ${printable(recorded)}. ${advice}`,
  );
}
