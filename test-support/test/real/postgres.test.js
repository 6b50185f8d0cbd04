// What the tests on PostgreSQL rely on their server for.
import { afterAll, beforeAll, expect, test } from "vitest";
import { query, startPostgres } from "../../postgres.js";

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.close());

const asOwner = ({ name, user, password }, text) =>
  query({ port: postgres.port, database: name, user, password }, text);

test("a database has an ordinary owner, who needs the password that its URL leaves out", async () => {
  const database = await postgres.createDatabase();

  expect(database.url).toBe(`postgres://${database.user}@127.0.0.1:${postgres.port}/${database.name}`);
  expect(await asOwner(database, "SHOW is_superuser")).toEqual([{ is_superuser: "off" }]);
  await expect(asOwner({ ...database, password: "wrong" }, "SELECT 1")).rejects.toThrow(/password/);
});

test("text sorts as in English, not by its bytes", async () => {
  const database = await postgres.createDatabase();

  const rows = await asOwner(database, "SELECT unnest(ARRAY['z', 'B', 'é', 'a']) AS name ORDER BY 1");

  expect(rows.map(({ name }) => name)).toEqual(["a", "B", "é", "z"]);
});

test("a database may have another encoding", async () => {
  const { name } = await postgres.createDatabase({ clauses: "TEMPLATE template0 ENCODING 'LATIN1'" });

  expect(await postgres.sql("SHOW server_encoding", name)).toEqual([{ server_encoding: "LATIN1" }]);
});

test("rows outlive a stop and a crash", async () => {
  const database = await postgres.createDatabase();
  await asOwner(database, "CREATE TABLE kept AS SELECT 7 AS number");

  await postgres.stop();
  await expect(asOwner(database, "SELECT 1")).rejects.toThrow(/ECONNREFUSED/);
  await postgres.start();
  await postgres.restart("SIGQUIT");

  expect(await asOwner(database, "SELECT * FROM kept")).toEqual([{ number: 7 }]);
});
