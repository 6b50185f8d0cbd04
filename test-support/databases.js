// Lets one test run on either database. `npm test` runs it on SQLite, and the project "postgres" of
// `npm run test:real` runs it again, with the server that postgres-setup.js has started.
import { randomBytes } from "node:crypto";
import { inject, onTestFinished } from "vitest";

const server = inject("postgres");

export const ON_POSTGRES = server !== undefined;

/** The reason to skip a test of a first command that makes its archive. */
export const ONLY_INIT = "On PostgreSQL, only init and rebuild make an archive.";

/** What a process needs to log in. This one is given it here. */
export const DATABASE_ENV = ON_POSTGRES ? { PGPASSWORD: server.login.password } : {};
Object.assign(process.env, DATABASE_ENV);

let latest;

async function sql(text) {
  const { query } = await import("./postgres.js");
  return query(server.login, text);
}

/** The URL of an empty database that lasts for this test. On SQLite it is undefined. */
export async function newDatabase() {
  if (!ON_POSTGRES) return undefined;
  const name = `archive_${randomBytes(6).toString("hex")}`;
  latest = name;
  await sql(`CREATE DATABASE ${name}`);
  onTestFinished(() => sql(`DROP DATABASE ${name} WITH (FORCE)`));
  return new URL(name, server.url).href;
}

/** Ends every connection to the database that was made last. */
export const dropConnections = () =>
  sql(
    `SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = '${latest}' AND usename = user`,
  );
