// What a PostgreSQL database holds, and the making and upgrading of Bagback's schemas in it.

import { printable } from "@bagback/bagit-stream";
import type { RegistryErrorCode } from "../../../ports/errors.js";
import { RegistryError } from "../../../ports/errors.js";
import type { Schema } from "../database.js";
import { DatabaseError, tooNew } from "../database.js";
import { SCHEMAS } from "../schemas/all.js";
import type { Execute } from "./pool.js";

const OLDEST_SERVER = 130_000;

export const schemaNameOf = ({ name }: Schema): string => `bagback_${name}`;

const OWN_NAMES = ["bagback", ...SCHEMAS.map(schemaNameOf)];

const SERVER = `
  SELECT current_setting('server_version_num')::bigint AS version, current_setting('server_encoding') AS encoding,
    has_database_privilege(current_database(), 'CREATE') AS "mayCreate", current_user::text AS user`;

/** Every table that is no part of PostgreSQL or of an extension, and whether we may use it fully. */
const TABLES = `
  SELECT nspname::text AS schema, relname::text AS name,
    has_schema_privilege(relnamespace, 'USAGE') AND (SELECT bool_and(has_table_privilege(pg_class.oid, privilege))
      FROM unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege) AS "mayUse"
  FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND nspname !~ '^(pg_|information_schema$)'
    AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = pg_class.oid AND deptype = 'e')
  ORDER BY 1, 2`;

/** What an archive has left in a database. Both are missing from an empty one. */
export interface Contents {
  /** The format version of each schema. */
  versions: Map<string, number>;
  /** The folder that the archive was made in. */
  home?: string;
}

/** Reads only, and throws unless the database is empty or ours, and this user may use it. */
export async function inspect(execute: Execute, name: string): Promise<Contents> {
  const { rows } = await execute<{ version: number; encoding: string; mayCreate: boolean; user: string }>(
    SERVER,
  );
  const [{ version, encoding, mayCreate, user }] = rows as [(typeof rows)[number]];
  const refusal = (code: RegistryErrorCode, predicate: string): RegistryError =>
    new RegistryError(code, `The database ${name} ${predicate}`);
  if (version < OLDEST_SERVER) throw refusal("REJECTED", "is on a server older than PostgreSQL 13.");
  if (encoding !== "UTF8") throw refusal("REJECTED", `has the encoding ${encoding}, and Bagback needs UTF8.`);

  const { rows: tables } = await execute<{ schema: string; name: string; mayUse: boolean }>(TABLES);
  if (!tables.some((table) => table.schema === "bagback" && table.name === "versions")) {
    const [other] = tables;
    if (other) {
      const example = printable(`${other.schema}.${other.name}`);
      throw new DatabaseError(
        "DATABASE_DAMAGED",
        `The database ${name} holds something else, such as the table ${example}. Give Bagback an empty one.`,
      );
    }
    if (mayCreate) return { versions: new Map() };
    throw refusal(
      "DENIED",
      `does not let ${printable(user)} make schemas. Make that user its owner, or grant CREATE on it.`,
    );
  }
  const barred = tables.find(({ schema, mayUse }) => OWN_NAMES.includes(schema) && !mayUse);
  if (barred) {
    const rights =
      "USAGE on each of Bagback's schemas, and SELECT, INSERT, UPDATE and DELETE on their tables";
    throw refusal(
      "DENIED",
      `does not let ${printable(user)} use ${barred.schema}.${barred.name}. Grant ${rights}.`,
    );
  }
  const saved = await execute<{ name: string; version: number }>(
    "SELECT name, version FROM bagback.versions",
  );
  const versions = new Map(saved.rows.map((row) => [row.name, row.version]));
  for (const schema of SCHEMAS) {
    const [found, known] = [versions.get(schema.name) ?? 0, schema.migrations("postgres").length];
    if (found > known) throw tooNew(`The database ${name}`, found, known);
  }
  const home = (await execute<{ home: string }>("SELECT home FROM bagback.archive")).rows[0]?.home;
  if (versions.size > 0 && home !== undefined) return { versions, home };
  throw new DatabaseError(
    "DATABASE_DAMAGED",
    `The database ${name} has Bagback's tables, but not the rows that describe them. Put back a backup of it, or run "bagback rebuild" with an empty one.`,
  );
}

export const isCurrent = ({ versions }: Contents): boolean =>
  SCHEMAS.every((schema) => versions.get(schema.name) === schema.migrations("postgres").length);

/** Brings every schema up to date. The caller holds the whole database. */
export async function migrate(execute: Execute, { versions }: Contents): Promise<void> {
  if (versions.size === 0) {
    await execute(`CREATE SCHEMA IF NOT EXISTS bagback;
      CREATE TABLE bagback.versions (name TEXT PRIMARY KEY, version BIGINT NOT NULL);
      CREATE TABLE bagback.archive (home TEXT NOT NULL)`);
  }
  for (const schema of SCHEMAS) {
    const [steps, version] = [schema.migrations("postgres"), versions.get(schema.name) ?? 0];
    if (version === 0) await execute(`CREATE SCHEMA IF NOT EXISTS ${schemaNameOf(schema)}`);
    await execute(`SET LOCAL search_path = ${schemaNameOf(schema)}`);
    for (const step of steps.slice(version)) await execute(step);
    await execute(
      "INSERT INTO bagback.versions VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET version = $2",
      [schema.name, steps.length],
    );
  }
}
