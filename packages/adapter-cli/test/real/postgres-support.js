// A PostgreSQL server for one file of tests, which may stop it and act as its superuser.
import { afterAll, beforeAll, expect } from "vitest";
import { startPostgres } from "../../../../test-support/postgres.js";
import { workspace } from "../support.js";

export const FILES = { "data/a.txt": "alpha", "data/b.txt": "beta" };

/** Its members are there once the tests run. */
export function useServer() {
  const server = {};
  beforeAll(async () => void Object.assign(server, await startPostgres()));
  afterAll(() => server.close?.());
  return server;
}

/** An empty database, and a workspace that has its password. */
export async function newSite(server, options) {
  const database = await server.createDatabase(options);
  const env = { BAGBACK_DATABASE_PASSWORD: database.password };
  return { ...database, ...workspace(env), env, sql: (text) => server.sql(text, database.name) };
}

/** An archive that holds {@link FILES}. `through` may change the URL that it is given. */
export async function newFilledSite(server, through = (url) => url) {
  const site = await newSite(server);
  expect(await site.command(["init", "--database", through(site.url)])).toMatchObject({ status: 0 });
  expect(await site.deposit(FILES)).toMatchObject({ status: 0 });
  return site;
}
