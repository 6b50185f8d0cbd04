// The snapshot pages, without JavaScript.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ACME, FILES, filesIn, ID, newBridge, writeFiles } from "./snapshot-support.js";
import { digest, HOSTILE, newSite } from "./support.js";

const targetWith = (page, text) => page.targets.find((target) => target.includes(text));
const PAGE = `/snapshots/${ID}`;

test("a depositor takes a snapshot and asks for it back, and the staff restore it and read the mail", async () => {
  const { signedIn, snapshots, space } = await newBridge({ basePath: "/b" });
  const [ann, ada] = [await signedIn("ann@acme"), await signedIn("ada")];
  const form = targetWith(await ann.open("/b/snapshots"), "/new?");
  const refused = await ann.submit(form, { description: HOSTILE, email: "ann", afterwards: "keep" });
  expect(refused).toMatchObject({
    status: 400,
    text: expect.stringContaining(HOSTILE),
    html: expect.stringContaining('"keep" selected'),
  });
  const created = await ann.submit(form, { description: HOSTILE, afterwards: "clear" });
  expect(created.html).toContain('data-live="true"');
  expect((await ann.open("/b/snapshots")).text).toContain("Snapshot under way");
  expect((await ann.submit(form)).status).toBe(409);
  await snapshots.finish(created.path.split("/").at(-1));
  expect((await ann.submit(form)).text).toContain("is empty");

  const done = await ann.open(created.path);
  expect(done.text).toMatch(/Complete.*2 items, 9 B.*b\/é\.txt.*Snapshot completed.*Snapshot initiated/);
  expect([done.text.includes(HOSTILE), done.html.includes(HOSTILE)]).toEqual([true, false]);
  expect(done.targets.filter((target) => target.startsWith("/") && !target.startsWith("/b/"))).toEqual([]);
  expect([targetWith(done, "/restore"), (await ann.submit(`${done.path}/restore`)).status]).toEqual([
    undefined,
    403,
  ]);
  const asked = await ann.submit(targetWith(done, "/request"), { email: "ann@example.org" });
  expect(asked.text).toContain("ann@example.org asked for a restore");

  const overview = await ada.open("/b/snapshots");
  expect(overview.text).toContain("Restore requested");
  const restoring = await ada.submit(targetWith(overview, "/restore"), { space: " back " });
  const restorePage = targetWith(restoring, "/restores/");
  const { expirationDate } = await snapshots.finishRestoration(restorePage.split("/").at(-1));
  const day = new Date(expirationDate).toISOString().slice(0, 10);
  expect((await ann.open(restorePage)).text).toMatch(new RegExp(`Restored.*Expires ${day}`));
  expect([filesIn(space("photos")), filesIn(space("back"))]).toEqual([{}, FILES]);
  expect((await ada.open("/b/mail")).text).toMatch(
    new RegExp(`No mail server.*Restore complete.*Kept.*ann@example.org.*${day}`),
  );
});

test("a space is left alone by default, and emptying it is confirmed with the copies that will remain", async () => {
  const { signedIn, snapshots } = await newBridge();
  const ann = await signedIn("ann@acme");
  const form = targetWith(await ann.open("/snapshots"), "/new?");
  const options = [...(await ann.open(form)).html.matchAll(/<option value="([^"]+)"( selected)?/g)];
  expect(options.map(([, value, selected]) => [value, Boolean(selected)])).toEqual([
    ["keep", true],
    ["confirm-clear", false],
  ]);

  const question = await ann.submit(form, { description: HOSTILE, afterwards: "confirm-clear" });
  expect(question.text).toMatch(/Only 1 copy will exist.*Node local.*snapshots/);
  expect([question.html.includes(HOSTILE), await snapshots.list()]).toEqual([false, []]);
  expect(question.html).toMatch(/name="description" value="[^"]+".*name="afterwards" value="clear"/s);
  await ann.submit(targetWith(question, "/new?"), { afterwards: "clear" });
  expect(await snapshots.list()).toMatchObject([{ clearSource: true }]);
});

test("contents and history are paged, odd names stay text, and other accounts see none of it", async () => {
  const odd = [HOSTILE, "line\nbreak", "a&b=c#?"];
  const { signedIn, snapshots, take } = await newBridge({
    files: Object.fromEntries(odd.map((name) => [name, name])),
  });
  await take();
  for (let count = 1; count <= 50; count++) await snapshots.addHistory(ID, `${HOSTILE} ${count}.`);
  const ann = await signedIn("ann@acme");
  const first = await ann.open(`${PAGE}/history`);
  const second = await ann.open(targetWith(first, "page=2"));
  expect([first.text, second.text]).toEqual([
    expect.stringContaining(`${HOSTILE} 50.`),
    expect.stringContaining("Snapshot staged"),
  ]);
  expect(first.html).not.toContain(HOSTILE);
  for (const name of odd) {
    const found = await ann.open(`${PAGE}/contents?${new URLSearchParams({ q: name.slice(0, 3) })}`);
    const item = await ann.open(targetWith(found, "/item?"));
    expect([found.text, item.text]).toEqual([
      expect.stringContaining("1 matching item"),
      expect.stringContaining(digest("sha256", name)),
    ]);
    expect(found.html + item.html).not.toContain(HOSTILE);
  }
  expect((await ann.open(`${PAGE}/item?id=line`)).status).toBe(404);

  const other = await signedIn("other");
  expect((await other.open("/snapshots")).text).not.toContain("photos");
  for (const path of ["", "/contents", "/history", "/item?id=a", "/request", "/restore"]) {
    expect([path, (await other.open(PAGE + path)).status]).toEqual([path, 404]);
  }
  expect((await other.submit(`/snapshots/new?host=${ACME.host}&spaceId=photos`)).status).toBe(404);
  expect([(await other.open("/mail")).status, (await ann.open("/mail")).status]).toEqual([403, 403]);
  expect((await (await signedIn("max")).open("/snapshots")).text).toContain("“max” has no store");
});

test("a failure is explained, and can be restarted or cancelled, while a store that is gone hides nothing", async () => {
  const stores = [
    { id: "1", account: "acme", host: ACME.host, folder: "acme" },
    { id: "2", account: "acme", folder: "../unmounted" },
  ];
  const { signedIn, staff, take, top, space } = await newBridge({ stores, preservation: "outside" });
  await take();
  await staff.call(`POST /snapshot/${ID}/error`, { error: "No room" });
  const ann = await signedIn("ann@acme");
  expect((await ann.open("/snapshots")).text).toMatch(/store 2, cannot be listed.*photos.*Failed/);
  const failed = await ann.open(PAGE);
  expect(failed.text).toContain("No room");
  expect((await ann.submit(targetWith(failed, "/restart"))).text).toContain("Queued");
  writeFiles(join(top, "unmounted/maps"), FILES);
  expect((await ann.submit(targetWith(failed, "/cancel"))).text).toMatch(
    /is cancelled.*maps.*No snapshots yet/,
  );
  expect(filesIn(space("photos"))).toEqual(FILES);
});

test("a snapshot that fails is in the handler's log", async () => {
  const site = await newSite();
  writeFiles(join(site.folder, "spaces/photos"), { "a.txt": "alpha" });
  await (await site.signedIn()).submit("/snapshots/new?spaceId=photos");
  rmSync(join(site.folder, "spaces/photos/a.txt"));
  await site.work(() =>
    expect(site.logged).toMatchObject([{ outcome: "failed", message: expect.stringContaining("is empty") }]),
  );
});
