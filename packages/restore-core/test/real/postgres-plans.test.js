// The work of recording and listing must grow with the files, and not with their square, whatever the
// planner believes about the tables. It is counted in rows that the server read, not timed.
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { startPostgres } from "../../../../test-support/postgres.js";
import { collect, fileAt, newArchive, objectNamed } from "../database/support.js";

const FILES = 8000;

let server;
beforeAll(async () => {
  server = await startPostgres();
});
afterAll(() => server?.close());

const changeOf = (name, length) => ({
  object: objectNamed(`example.edu/${name}`),
  files: Array.from({ length }, (_, n) => ({
    ...fileAt(`data/${n}`),
    copies: [{ store: "primary", key: `${name} ${n}` }],
    events: [{ event_type: "ingestion" }],
  })),
});

test.each([
  ["no statistics", "SELECT"],
  ["the statistics of a small archive", "ANALYZE"],
])("with %s, a large object is recorded, changed and listed by index", async (_, statement) => {
  const { url, name, password } = await server.createDatabase();
  const { archive } = await newArchive({ database: url, env: { BAGBACK_DATABASE_PASSWORD: password } });
  await archive.registry.recordAsync(changeOf("small", 3));
  await server.sql(statement, name);
  const large = changeOf("large", FILES);
  await archive.registry.recordAsync(large);
  await archive.registry.recordAsync(large);
  expect(await collect(archive.registry.listFiles(large.object))).toHaveLength(FILES);

  // A connection hands in its counts as it ends.
  archive.close();
  const others = `SELECT pid FROM pg_stat_activity WHERE datname = '${name}'`;
  await vi.waitFor(async () => expect(await server.sql(others)).toEqual([]), 30_000);
  const counts =
    "SELECT relname, (seq_tup_read + coalesce(idx_tup_fetch, 0))::float8 AS read FROM pg_stat_user_tables ORDER BY 2 DESC";
  const [most] = await server.sql(counts, name);
  expect(most.read).toBeGreaterThan(FILES);
  expect(most.read, most.relname).toBeLessThan(14 * FILES);
});
