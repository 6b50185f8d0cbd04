// An archive in the PostgreSQL format of version 1: its folder, and what `pg_dump --inserts` made of its database.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Accounts } from "@bagback/restore-core/archive";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { startPostgres } from "../../../../test-support/postgres.js";
import { newArchive, openArchive, PHOTOS, restoredPayload, scratch } from "../archive/support.js";
import { UUID } from "../recovery/packages.js";
import { copyOf } from "../stored/copy.js";

const API_KEY = "cbeee9b72ba3c229a0e3b7d92d6ccab716cd37133df2873dd36086a8f2b1daa3";
const SNAPSHOT = "local_0_letters_2026-12-20-01-46-46";

let server;
beforeAll(async () => {
  server = await startPostgres();
});
afterAll(() => server?.close());

/** The fixture lay in /srv/archive, and its records name that folder. */
async function openFixture() {
  const { url, user, name, password } = await server.createDatabase();
  const folder = copyOf("postgres-v1");
  const read = (file) => readFileSync(join(folder, file), "utf8").replace(/\/srv(\/archive)?/g, folder);
  await server.sql(`SET ROLE ${user}; ${read("database.sql")}`, name);
  writeFileSync(
    join(folder, "bagback.json"),
    JSON.stringify({ ...JSON.parse(read("bagback.json")), database: url }),
  );
  return { name, archive: await openArchive(folder, { env: { BAGBACK_DATABASE_PASSWORD: password } }) };
}

function closedAfterwards(service) {
  onTestFinished(() => service.close());
  return service;
}

test("its bag, work item, account, package and snapshot are all there, and it takes more", async () => {
  const { archive } = await openFixture();
  expect(await restoredPayload(archive)).toEqual({ "data/a.txt": "alpha\n", "data/café 100.txt": "beta\n" });
  expect(await archive.registry.getItem("1")).toMatchObject({
    status: "Pending",
    note: "Controls: \0\x01\x02\x03\x04",
  });
  expect(await archive.request(`${PHOTOS}/data/a.txt`)).toMatchObject({ id: "2" });

  const accounts = closedAfterwards(new Accounts(archive));
  expect(await accounts.checkPassword("admin", "the fixture's password")).toMatchObject({ admin: true });
  expect(await accounts.checkKeyAsync("admin", API_KEY)).toMatchObject({ admin: true });

  const recovery = closedAfterwards(await archive.openRecovery());
  expect(await recovery.listRequests()).toMatchObject([
    { package: UUID, status: "pending", reason: "Bit rot" },
  ]);
  expect(await recovery.checkFixity(UUID)).toMatchObject({ success: true });

  const snapshots = closedAfterwards(await archive.openSnapshots());
  const folder = scratch();
  const { restoreId } = await snapshots.restoreTo({ folder }, { snapshotId: SNAPSHOT });
  expect(await snapshots.finishRestoration(restoreId)).toMatchObject({ status: "RESTORATION_COMPLETE" });
  expect(readFileSync(join(folder, "1950/b.txt"), "utf8")).toBe("beta\n");
});

test("once it is opened, it has the columns, constraints and indexes of a new archive", async () => {
  const fresh = await server.createDatabase();
  await newArchive({ database: fresh.url, env: { BAGBACK_DATABASE_PASSWORD: fresh.password } });
  const format = `
    SELECT concat_ws(' ', table_schema, table_name, column_name, data_type, collation_name, is_nullable, column_default, is_identity)
      FROM information_schema.columns WHERE table_schema ~ '^bagback'
    UNION SELECT indexdef FROM pg_indexes WHERE schemaname ~ '^bagback'
    UNION SELECT concat_ws(' ', conrelid::regclass, pg_get_constraintdef(oid))
      FROM pg_constraint WHERE connamespace::regnamespace::text ~ '^bagback'
    ORDER BY 1`;
  const made = await server.sql(format, fresh.name);
  expect(made.length).toBeGreaterThan(100);
  expect(await server.sql(format, (await openFixture()).name)).toEqual(made);
});
