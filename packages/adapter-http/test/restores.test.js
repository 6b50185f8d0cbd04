import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { progressNote } from "../../restore-core/dist/workflows/worker/notes.js";
import { newSite, noise, PHOTOS, payloadOf, Visitor } from "./support.js";

const FILES = { "data/a.txt": "alpha", "data/Étang calme.html": "<script>beta</script>" };
const query = (fields) => new URLSearchParams(fields);

async function restored(identifier, files = FILES) {
  const site = await newSite();
  await site.deposit(files);
  const ada = await site.signedIn();
  await ada.submit(`/objects/restore?${query({ id: identifier })}`);
  await site.work(async () =>
    expect((await ada.open("/work-items")).targets).toContain("/work-items/1/download"),
  );
  return { ...site, ada, download: (init) => ada.fetch("/work-items/1/download", init) };
}

test("a bag is restored and downloaded, by those signed in only", async () => {
  const { download, top, handler } = await restored(PHOTOS);
  const response = await download();
  expect(response.headers.get("content-disposition")).toContain('attachment; filename="photos.tar"');
  writeFileSync(join(top, "got.tar"), Buffer.from(await response.arrayBuffer()));
  expect(await payloadOf(join(top, "got.tar"))).toEqual(FILES);
  expect((await new Visitor(handler).fetch("/work-items/1/download")).status).toBe(303);
});

test("a restored file is an attachment under its own name, and never a page", async () => {
  const response = await (await restored(`${PHOTOS}/data/Étang calme.html`)).download();
  expect(await response.text()).toBe("<script>beta</script>");
  expect(Object.fromEntries(response.headers)).toMatchObject({
    "content-type": "application/octet-stream",
    "content-disposition": `attachment; filename="_tang calme.html"; filename*=UTF-8''%C3%89tang%20calme.html`,
    "x-content-type-options": "nosniff",
  });
});

test("a download can be resumed, unless the file has changed or gone", async () => {
  const { download, archive } = await restored(`${PHOTOS}/data/a.txt`);
  const { headers } = await download({ method: "HEAD" });
  expect(headers.get("content-length")).toBe("5");
  const part = async (range, etag = headers.get("etag")) => {
    const response = await download({ headers: { range, "if-range": etag } });
    return [response.status, response.headers.get("content-range"), await response.text()];
  };
  expect(await part("bytes=2-")).toEqual([206, "bytes 2-4/5", "pha"]);
  expect(await part("bytes=0-0")).toEqual([206, "bytes 0-0/5", "a"]);
  expect(await part("bytes=-2")).toEqual([206, "bytes 3-4/5", "ha"]);
  expect(await part("bytes=1-99")).toEqual([206, "bytes 1-4/5", "lpha"]);
  expect(await part("bytes=2-", '"older"')).toEqual([200, null, "alpha"]);
  expect((await part("bytes=5-")).slice(0, 2)).toEqual([416, "bytes */5"]);

  await (await archive.restoreBucket("example.edu")).remove(`${PHOTOS}/data/a.txt`);
  expect((await download()).status).toBe(410);
});

test.each([
  ["a deleted object", PHOTOS, PHOTOS],
  ["a deleted file", `${PHOTOS}/data/a.txt`, `${PHOTOS}/data/a.txt`],
  ["a file of a deleted object", `${PHOTOS}/data/a.txt`, PHOTOS],
  ["a tar that holds a file deleted since", PHOTOS, `${PHOTOS}/data/a.txt`],
])("%s is not downloaded", async (_, identifier, deleted) => {
  const { download, archive } = await restored(identifier);
  expect((await download({ method: "HEAD" })).status).toBe(200);
  await archive.delete(deleted);
  expect((await download()).status).toBe(410);
});

test("an older item never serves a later restore's tar", async () => {
  const { download, ada, work } = await restored(PHOTOS);
  await ada.submit(`/objects/restore?${query({ id: PHOTOS })}`);
  await work(async () => expect((await ada.open("/work-items")).targets).toContain("/work-items/2/download"));
  expect((await download()).status).toBe(410);
  expect((await ada.fetch("/work-items/2/download", { method: "HEAD" })).status).toBe(200);
});

test("what an earlier release delivered is served until its object changes", async () => {
  const site = await newSite();
  await site.deposit(FILES);
  const ada = await site.signedIn();
  const bucket = await site.archive.restoreBucket("example.edu");
  await bucket.write("photos.tar", noise(16), { metadata: { "bagback-plan": "plan" } });
  await site.archive.registry.addItem({ action: "bag", objectIdentifier: PHOTOS, status: "Success" });
  const status = async () => (await ada.fetch("/work-items/1/download", { method: "HEAD" })).status;
  expect(await status()).toBe(200);
  await site.archive.delete(`${PHOTOS}/data/a.txt`);
  expect(await status()).toBe(410);
});

test("a download reads no faster than its client, and stops when the client leaves", async () => {
  const { download, archive } = await restored(`${PHOTOS}/data/a.txt`);
  const source = { chunks: 0 };
  vi.spyOn(await archive.restoreBucket("example.edu"), "read").mockImplementation(async (_, { signal }) => {
    source.signal = signal;
    async function* endless() {
      for (; ; source.chunks++) yield noise(16);
    }
    return { body: endless() };
  });
  const reader = (await download()).body.getReader();
  await reader.read();
  await reader.cancel();
  expect(source.chunks).toBeLessThan(4);
  expect(source.signal.aborted).toBe(true);
});

test("a failed restore names the file, and an administrator can requeue it", async () => {
  const site = await newSite();
  await site.deposit(FILES);
  const stored = join(site.storage, await site.keyOf("data/a.txt"));
  writeFileSync(stored, "alphA");
  const [ada, max] = [await site.signedIn(), await site.signedIn("max")];
  await max.submit(`/objects/restore?id=${PHOTOS}`);
  await site.work(async () => expect((await max.open("/work-items")).text).toMatch(/data\/a\.txt.* Failed/));
  expect(JSON.stringify(site.logged)).toContain("data/a.txt");
  expect((await max.open("/work-items/1/download")).status).toBe(409);
  expect((await max.open("/work-items")).text).not.toContain("Requeue");
  expect((await max.submit("/work-items/1/requeue")).status).toBe(403);

  writeFileSync(stored, "alpha");
  expect((await ada.submit("/work-items/1/requeue")).html).toContain('data-live="true"');
  await site.work(async () => expect((await ada.open("/work-items")).text).toContain("Download"));
  expect((await ada.open("/work-items")).html).toContain('data-live="false"');
});

test("the worker's own progress note fills the bar", async () => {
  const site = await newSite();
  const note = progressNote({
    phase: "copying",
    bytesDone: 42,
    bytesTotal: 100,
    filesDone: 1,
    filesTotal: 2,
  });
  await site.archive.registry.addItem({ action: "bag", objectIdentifier: PHOTOS, status: "Started", note });
  expect((await (await site.signedIn()).open("/work-items")).html).toContain(
    '<progress max="100" value="42"',
  );
});

test("search finds objects and files whatever the case and accents, and long lists are paged", async () => {
  const site = await newSite();
  const scans = Array.from({ length: 51 }, (_, index) => [
    `data/scan-${String(index).padStart(2, "0")}.tif`,
    "x",
  ]);
  await site.deposit(FILES);
  await site.deposit(Object.fromEntries(scans), { name: "maps" });
  const ada = await site.signedIn();
  const found = async (q) => (await ada.open(`/objects?${query({ q })}`)).text;
  expect(await found("MAPS example")).toContain("example.edu/maps");
  expect(await found("maps")).not.toContain(PHOTOS);
  expect(await found("etang")).toContain("data/Étang calme.html");
  expect(await found(`${PHOTOS}/data/a.txt`)).toContain("Matching files");
  expect(await found("scan")).toContain("More files match");
  expect(await found("%")).toContain("No object matches");

  const first = await ada.open("/objects/view?id=example.edu/maps&q=scan");
  const second = await ada.open(first.targets.find((target) => target.endsWith("page=2")));
  expect([first, second].map(({ text }) => text.match(/scan-\d+/g).length)).toEqual([50, 1]);
  expect(second.text).toContain("scan-50.tif");
});

test("what is unknown or deleted is explained", async () => {
  const site = await newSite();
  await site.deposit(FILES);
  await site.archive.delete(`${PHOTOS}/data/a.txt`);
  const ada = await site.signedIn();
  const unknown = await ada.open("/objects/view?id=example.edu/photo");
  expect([unknown.status, unknown.text]).toEqual([404, expect.stringContaining(PHOTOS)]);
  expect((await ada.open(`/objects/view?id=${PHOTOS}/data/a.txt`)).text).toContain("Deleted");
  expect((await ada.submit(`/objects/restore?id=${PHOTOS}/data/a.txt`)).status).toBe(410);
  const paths = [
    "/objects?page=0",
    "/objects/view",
    "/objects/view?id=%00%FF",
    "/work-items/9/download",
    "/nowhere",
  ];
  const pages = await Promise.all(paths.map((path) => ada.open(path)));
  expect(pages.map(({ status }) => status)).toEqual([400, 404, 404, 404, 404]);
});
