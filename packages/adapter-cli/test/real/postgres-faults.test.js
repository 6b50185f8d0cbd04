// A dropped connection is a passing fault: nothing is lost, and nothing is recorded twice.
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { until } from "../../../adapter-http/test/support.js";
import { startServing } from "../serve-support.js";
import { collect, editSettings, keysIn, openArchive, PHOTOS, payloadOf, STORAGE } from "../support.js";
import { startProxy } from "./postgres-proxy.js";
import { FILES, newFilledSite, useServer } from "./postgres-support.js";

const server = useServer();

const NEWER = { ...FILES, "data/a.txt": "ALPHA", "data/c.txt": "gamma" };
const RESERVING = 'insert into "stray_copies"';
const RECORDING = 'insert into "versions"';

async function newProxiedSite() {
  const proxy = await startProxy(server.port);
  const site = await newFilledSite(server, proxy.through);
  // So that each deposit has something to remove, too.
  editSettings(site.archive, { versions: "latest" });
  return { ...site, proxy, opened: await openArchive(site.archive, { env: site.env }) };
}

/** Ways to lose every connection. The server that restarts is away while the next tries are made. */
const OUTAGES = {
  "the backend is terminated": ({ name }) =>
    server.sql(`SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = '${name}'`),
  "the server restarts": () => server.restart(),
  "the server crashes": () => server.restart("SIGQUIT"),
};

/** The object has these files and events, the store holds its keys and no others, and nothing is left over. */
async function expectHolding({ opened, archive, sql, command }, files, { ingestions, deletions = 0 }) {
  const object = await opened.registry.getObject(PHOTOS);
  const types = (await collect(opened.registry.listEvents(object))).map(({ event_type }) => event_type);
  const count = (wanted) => types.filter((type) => type === wanted).length;
  expect([count("ingestion"), count("deletion")]).toEqual([ingestions, deletions]);
  const keys = (await collect(opened.registry.listFiles(object))).flatMap(({ copies }) =>
    copies.map(({ key }) => key),
  );
  expect([keysIn(join(archive, STORAGE)), keys.length]).toEqual([keys.sort(), Object.keys(files).length]);
  expect(
    await sql("SELECT key FROM bagback_registry.stray_copies UNION SELECT id FROM bagback_registry.drafts"),
  ).toEqual([]);
  if (keys.length > 0)
    expect(await payloadOf((await command(["restore", PHOTOS, "--json"])).json.path)).toEqual(files);
}

describe.each(Object.entries(OUTAGES))("when %s", (_, outage) => {
  test("a deposit that is being recorded goes on", async () => {
    const site = await newProxiedSite();
    const met = site.proxy.at([RECORDING], () => outage(site));
    expect(await site.deposit(NEWER)).toMatchObject({ status: 0, stderr: "" });
    await met;
    await expectHolding(site, NEWER, { ingestions: 2 });
  });

  test("a restore that is listing its files goes on", async () => {
    const site = await newProxiedSite();
    const met = site.proxy.at(['from "copies"'], () => outage(site));
    expect(await payloadOf((await site.command(["restore", PHOTOS, "--json"])).json.path)).toEqual(FILES);
    await met;
  });
});

describe.each(["lose-reply", "lose-request"])("a COMMIT that meets %s", (fault) => {
  test.each([
    ["begins", 'insert into "drafts"'],
    ["reserves keys for", RESERVING],
    ["records", RECORDING],
    ["tidies up after", 'delete from "stray_copies" where "id"'],
  ])("as it %s a deposit is repeated", async (_, statement) => {
    const site = await newProxiedSite();
    const met = site.proxy.at([statement, "COMMIT"], fault);
    expect(await site.deposit(NEWER)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/1 new, 1 changed/),
    });
    await met;
    await expectHolding(site, NEWER, { ingestions: 2 });
  });

  test("as it records a deletion is repeated", async () => {
    const site = await newProxiedSite();
    const met = site.proxy.at([RECORDING, "COMMIT"], fault);
    expect((await site.command(["delete", PHOTOS, "--json"])).json).toMatchObject({
      files: 2,
      strays: { removed: 2 },
    });
    await met;
    await expectHolding(site, {}, { ingestions: 1, deletions: 1 });
  });
});

describe("a COMMIT whose reply is lost is known for done, though a deposit comes before it is repeated", () => {
  const LATEST = { "data/a.txt": "one", "data/b.txt": "two", "data/c.txt": "three" };
  test.each([
    ["a deposit's", (site) => site.deposit(NEWER), { ingestions: 3 }],
    ["a deletion's", (site) => site.command(["delete", PHOTOS]), { ingestions: 2, deletions: 1 }],
  ])("%s", async (_, act, events) => {
    const site = await newProxiedSite();
    const overtaken = site.proxy
      .at([RECORDING, "COMMIT"], "lose-reply")
      .then(() => site.proxy.at(["BEGIN"], () => site.deposit(LATEST)));
    expect(await act(site)).toMatchObject({ status: 0, stderr: "" });
    expect(await overtaken).toMatchObject({ status: 0 });
    await expectHolding(site, LATEST, events);
  });
});

test("a writer that is cut off loses its locks after the time of a lease", async () => {
  const site = await newProxiedSite();
  const met = site.proxy.at([RECORDING, "COMMIT"], "cut-off");
  const args = ["deposit", site.bag(NEWER), "--institution", "example.edu"];
  expect(await site.command(args, { env: { ...site.env, RESTORE_LEASE: "1s" } })).toMatchObject({
    status: 0,
  });
  await met;
  await expectHolding(site, NEWER, { ingestions: 2 });
});

test("serve outlasts each outage in the middle of a request's work, and logs no password", async () => {
  const site = await newProxiedSite();
  const serving = await startServing(site.archive, site.env);
  const { registry } = site.opened;
  for (const outage of Object.values(OUTAGES)) {
    const met = site.proxy.at(['from "copies"'], () => outage(site));
    const { id } = await site.opened.request(PHOTOS);
    await met;
    await until(async () => expect(await registry.getItem(id)).toMatchObject({ status: "Success" }));
    expect((await fetch(serving.setupUrl)).status).toBe(200);
  }
  expect(await collect(registry.listItems())).toHaveLength(3);
  expect(await payloadOf(join(site.archive, "aptrust.restore.example.edu/photos.tar"))).toEqual(FILES);
  expect(await serving.stop()).toEqual({ status: 0, stderr: expect.not.stringContaining(site.password) });
});
