import { expect, test } from "vitest";
import { openSite, until, useServers } from "./harness.js";

const servers = useServers({ nsqFlags: ["-msg-timeout=1s", "-max-msg-timeout=2s"] });

/** A daemon whose every worker is in the middle of a bag. */
async function atWork(options) {
  const site = await openSite(servers);
  const daemon = await site.startDaemon({ args: ["bag", "-workers=2"], ...options });
  const [ids, holds] = [[], []];
  for (const name of ["one", "two"]) {
    const object = await site.deposit(name, { "data/a.txt": name });
    holds.push(site.holdReadsOf(`${object}/data/a.txt`));
    ids.push(await site.request({ object }));
  }
  await Promise.all(holds.map(({ reached }) => reached));
  return { site, daemon, ids, release: () => holds.map((hold) => hold.release()) };
}

async function expectRestoredOnce(site, ids) {
  for (const id of ids) expect(await site.ending(id)).toMatchObject({ status: "Success" });
  await site.drained("bag");
  expect(await site.delivered()).toEqual({ keys: ["one.tar", "two.tar"], uploads: [] });
  expect(site.registry.mails()).toHaveLength(2);
}

test("on SIGTERM a busy daemon hands its items back, and the next one finishes them", async () => {
  const { site, daemon, ids, release } = await atWork();

  // It exits with 1 if it has not finished within 9 s.
  expect(await daemon.stop("SIGTERM")).toBe(0);

  for (const id of ids) {
    expect(site.registry.item(id)).toMatchObject({ status: "Pending", retry: true, node: "", pid: 0 });
  }
  release();
  await site.startDaemon({ args: ["bag"] });
  await expectRestoredOnce(site, ids);
});

test("on SIGTERM it exits though neither the Registry nor S3 answers", async () => {
  const { site, daemon } = await atWork();
  site.registry.fault({ fault: "stall" });
  site.proxy.add({ fault: "stall" });

  await daemon.stop("SIGTERM");

  const [asked, last] = [await daemon.logged({ signal: "SIGTERM" }), daemon.logs.at(-1)];
  expect(Date.parse(last.time) - Date.parse(asked.time)).toBeLessThan(10_000);
});

test("after kill -9 another daemon takes over", async () => {
  const { site, daemon, ids, release } = await atWork();

  await daemon.stop("SIGKILL");
  release();
  await site.startDaemon({ args: ["bag"] });

  await expectRestoredOnce(site, ids);
});

test("a job that outlasts nsqd's longest timeout is done once, and holds up no other", async () => {
  const { site, ids, release } = await atWork({ env: { RESTORE_LEASE: "6s" } });
  const other = await site.startDaemon({ args: ["bag", "-workers=1"] });
  for (const id of ids) await other.logged({ item: String(id), outcome: "wait" });

  const third = await site.request({ object: await site.deposit("three", { "data/a.txt": "3" }) });
  expect(await site.ending(third)).toMatchObject({ status: "Success" });
  release();

  for (const id of ids) expect(await site.ending(id)).toMatchObject({ status: "Success" });
  await site.drained("bag");
  expect(
    site.proxy.requests.filter(({ method, url }) => method === "POST" && /\?uploads/.test(url)),
  ).toHaveLength(3);
  expect(site.registry.mails()).toHaveLength(3);
});

test("it starts without NSQ, outlives restarts of nsqd and lookupd, and /healthz says how it stands", async () => {
  const site = await openSite(servers);
  const object = await site.deposit("photos", { "data/a.txt": "a" });
  const { nsqd, lookupd } = site.nsq;
  await Promise.all([nsqd.stop(), lookupd.stop()]);
  const daemon = await site.startDaemon({ env: { RESTORE_HTTP_PORT: "0" } });
  const { http } = await daemon.logged({ msg: "Started." });
  const health = (status) =>
    until(async () => (await fetch(`http://127.0.0.1:${http.port}/healthz`)).status === status);
  const restores = async () => (await site.ending(await site.request({ object }))).status;
  await health(503);
  await until(() => daemon.output.includes(`NSQ did not answer at ${site.nsq.lookupdUrl}`));

  await lookupd.start();
  await nsqd.start();
  await health(200);
  expect(await restores()).toBe("Success");

  await lookupd.stop("SIGKILL");
  await nsqd.stop("SIGKILL");
  await health(503);
  await nsqd.start();
  expect(await restores()).toBe("Success");

  await lookupd.start();
  expect(await restores()).toBe("Success");
});
