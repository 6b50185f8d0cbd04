// What an archive delivers to real folders, and what it finds there.
import { execFileSync } from "node:child_process";
import {
  closeSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { validateBag } from "@bagback/bagit-stream/node";
import { nodeRuntime } from "@bagback/restore-core/node";
import { describe, expect, test } from "vitest";
import { Destinations } from "../../dist/backends/places/destinations.js";
import { newArchive, noise, PHOTOS, payloadOf, scratch } from "./support.js";

const FILES = { "data/a.txt": "alpha", "data/b.txt": "beta" };
const codesOf = ({ warnings }) =>
  warnings.map(({ code }) => code).filter((code) => code !== "TAG_FILE_REBUILT");

function overwrite(path, position, text) {
  const fd = openSync(path, "r+");
  writeSync(fd, text, position);
  closeSync(fd);
}

test.each([
  ["cut short", (data) => truncateSync(data, 9000)],
  ["altered in a file", (data) => overwrite(data, readFileSync(data).indexOf(noise(8000, "0")) + 1, "!!")],
  ["altered in a header", (data) => overwrite(data, 0, "q")],
])("a suspended restore whose half-written file was %s still gives a valid bag", async (_, harm) => {
  const { archive, deposit } = await newArchive({
    env: { RESTORE_PART_BYTES: "16KiB", RESTORE_PART_CONCURRENCY: "1" },
  });
  await deposit(Object.fromEntries(Array.from({ length: 12 }, (_, n) => [`data/${n}`, noise(8000, `${n}`)])));
  const [out, suspend] = [scratch(), new AbortController()];
  const onProgress = ({ phase, filesDone }) => phase === "copying" && filesDone >= 10 && suspend.abort();
  await expect(archive.restore(PHOTOS, { out, onProgress, suspend: suspend.signal })).rejects.toMatchObject({
    code: "SUSPENDED",
  });
  harm(
    join(
      out,
      readdirSync(out).find((name) => name.startsWith(".bagback-upload")),
      "data",
    ),
  );
  expect((await archive.restore(PHOTOS, { out })).resumed).toBe(true);
  expect(await validateBag(join(out, "photos.tar"))).toMatchObject({ valid: true, payload: { files: 12 } });
});

describe.each(["a user's folder", "the restoration folder"])("in %s", (where) => {
  async function delivered() {
    const site = await newArchive();
    await site.deposit(FILES);
    const out = where === "a user's folder" ? scratch() : undefined;
    const restore = () => site.archive.restore(PHOTOS, { out });
    const path = fileURLToPath((await restore()).url);
    const names = () => readdirSync(join(path, "..")).filter((name) => out || name !== ".bagback");
    return { ...site, restore, path, names };
  }

  test("a new version replaces an earlier delivery without a word", async () => {
    const { deposit, restore, path, names } = await delivered();
    await deposit({ ...FILES, "data/a.txt": "second" });
    expect(codesOf(await restore())).toEqual([]);
    expect([names(), (await payloadOf(path))["data/a.txt"]]).toEqual([["photos.tar"], "second"]);
  });

  test.each([
    ["a file of the user's", (path) => writeFileSync(path, "mine")],
    ["a delivery that was edited", (path) => overwrite(path, readFileSync(path).indexOf("alpha"), "A")],
  ])("%s is moved aside", async (_, change) => {
    const { restore, path, names } = await delivered();
    change(path);
    const theirs = readFileSync(path);
    expect(codesOf(await restore())).toEqual(["MOVED_ASIDE"]);
    expect(names()).toEqual(["photos.moved-aside-1.tar", "photos.tar"]);
    expect(readFileSync(join(path, "../photos.moved-aside-1.tar")).equals(theirs)).toBe(true);
    expect(await payloadOf(path)).toEqual(FILES);
  });
});

test.skipIf(process.platform === "win32")(
  "an edit is noticed although its size and time are as before",
  async () => {
    const { archive, deposit, top } = await newArchive();
    await deposit(FILES);
    const restore = () => archive.restore(`${PHOTOS}/data/a.txt`, { out: join(top, "out") });
    const path = fileURLToPath((await restore()).url);
    execFileSync("touch", ["-r", path, join(top, "time")]);
    overwrite(path, 0, "A");
    execFileSync("touch", ["-r", join(top, "time"), path]);
    expect(codesOf(await restore())).toEqual(["MOVED_ASIDE"]);
    expect(readFileSync(join(path, "../a.moved-aside-1.txt"), "utf8")).toBe("Alpha");
  },
);

test("the deliveries that hold an object or a file can be named, wherever they still are", async () => {
  const { archive, deposit, folder } = await newArchive();
  await deposit(FILES);
  await deposit(FILES, { name: "photos-2" });
  await deposit({ "data/c.txt": "gamma" }, { institution: "other.edu" });
  const [out, gone] = [scratch(), scratch()];
  const urlOf = async (identifier, options) => (await archive.restore(identifier, options)).url;
  const [tar, a, b] = [
    await urlOf(PHOTOS),
    await urlOf(`${PHOTOS}/data/a.txt`),
    await urlOf(`${PHOTOS}/data/b.txt`, { out }),
  ];
  await urlOf(`${PHOTOS}-2`);
  await urlOf(PHOTOS, { out: gone });
  rmSync(gone, { recursive: true });
  await urlOf(PHOTOS, { out });
  const other = await urlOf("other.edu/photos", { out });
  const aside = other.replace(/tar$/, "moved-aside-1.tar");

  const log = { warn() {} };
  const destinations = new Destinations({
    home: folder,
    settings: archive.settings,
    env: {},
    runtime: nodeRuntime,
    log,
    tuning: {},
  });
  expect(await destinations.deliveriesOf(PHOTOS)).toEqual([tar, a, b, aside].sort());
  expect(await destinations.deliveriesOf(`${PHOTOS}/data/a.txt`)).toEqual([tar, a, aside].sort());
  expect(await destinations.deliveriesOf("other.edu/photos")).toEqual([other]);
});
