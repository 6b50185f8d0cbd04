// The tests in this folder run on SQLite, and a second time on PostgreSQL.
import { SqliteDatabase } from "@bagback/restore-core/sqlite";
import { onTestFinished } from "vitest";
import { newDatabase, ON_POSTGRES } from "../../../../test-support/databases.js";
import { REGISTRY_SCHEMA } from "../../dist/backends/sql/schemas/registry.js";
import { newArchive } from "../archive/support.js";

export * from "../../../../test-support/databases.js";
export * from "../archive/support.js";

export const newArchiveOnDatabase = async () => newArchive({ database: await newDatabase() });

/** The empty tables of one schema. */
export async function newTables(schema = REGISTRY_SCHEMA) {
  const database = ON_POSTGRES
    ? (await newArchiveOnDatabase()).archive.database.open(schema)
    : new SqliteDatabase(":memory:", schema);
  onTestFinished(() => database.close());
  return database;
}

export const objectNamed = (identifier) => ({ identifier, name: identifier.split("/")[1], state: "active" });
export const fileAt = (path) => ({ path, state: "active", size: 1, digests: {}, copies: [] });
