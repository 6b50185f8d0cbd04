// What goes into a restored bag.
import { validateBag } from "@bagback/bagit-stream";
import { describe, expect, test } from "vitest";
import { restoreBag } from "../../src/index.js";
import { collect } from "../../src/shared/concurrency.js";
import { createWorld, digest, failureOf, intercept, KiB, noise, OBJECT, TAG_FILES, untar } from "./world.js";

const BTR =
  "https://github.com/dpscollaborative/btr_bagit_profile/releases/download/1.0/btr-bagit-profile.json";

async function restored(files, object) {
  const world = await createWorld({ files, ...object });
  const result = await world.restore();
  const bag = await world.delivered();
  return {
    world,
    result,
    bag,
    text: (path) => bag[path].toString(),
    codes: result.warnings.map(({ code }) => code),
  };
}

const listedIn = (manifest) =>
  manifest
    .split("\n")
    .filter(Boolean)
    .map((line) => line.replace(/^\w+ {2}/, ""));

test("a bag comes back whole, with a result that describes it", async () => {
  const { world, result, text } = await restored();
  expect(result).toEqual({
    kind: "bag",
    identifier: OBJECT,
    key: "photos.tar",
    url: "memory://out/photos.tar",
    size: world.destination.get("photos.tar").length,
    files: 9,
    warnings: [],
    badCopies: [],
    resumed: false,
  });
  expect(text("bagit.txt")).toBe("BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n");
  expect(text("aptrust-info.txt")).toBe(TAG_FILES["aptrust-info.txt"]);
  expect(listedIn(text("tagmanifest-md5.txt")).sort()).toEqual([
    "PremisEvents.json",
    "aptrust-info.txt",
    "bag-info.txt",
    "bagit.txt",
    "manifest-md5.txt",
    "manifest-sha256.txt",
  ]);
});

test.each([4 * KiB, 5000, 9 * KiB, 1024 * KiB])("parts of %i bytes give the same tar", async (partBytes) => {
  const world = await createWorld();
  await world.restore({ key: "usual.tar" });
  await world.restore({ partBytes, checkpointBytes: 6 * KiB });
  expect(digest("md5", world.destination.get("photos.tar"))).toBe(
    digest("md5", world.destination.get("usual.tar")),
  );
});

test("a plan of several pages, with events and manifests longer than a part, gives a valid bag", async () => {
  const files = Object.fromEntries(
    Array.from({ length: 2100 }, (_, n) => [n % 700 ? `data/${n % 7}/${n}` : `tags/${n}`, `${n}`]),
  );
  const world = await createWorld({ files: { ...TAG_FILES, ...files } });
  await world.restore({ partBytes: 100 * KiB });
  const bag = await world.delivered();
  expect(JSON.parse(bag["PremisEvents.json"])).toHaveLength(2103);
});

test("progress rises to the exact size", async () => {
  const world = await createWorld();
  const seen = [];
  const { size } = await world.restore({ onProgress: (progress) => seen.push(progress) });
  expect([...new Set(seen.map(({ phase }) => phase))]).toEqual(["planning", "copying", "committing"]);
  const copied = seen.filter(({ phase }) => phase !== "planning").map(({ bytesDone }) => bytesDone);
  expect(copied).toEqual(copied.toSorted((a, b) => a - b));
  expect(copied.length).toBeGreaterThan(20);
  expect(seen.at(-1)).toMatchObject({ bytesDone: size, bytesTotal: size, filesDone: 9, filesTotal: 9 });
});

test("small files are fetched side by side, up to the limit", async () => {
  const world = await createWorld({
    files: Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`data/${n}`, "x"])),
  });
  let [inFlight, most] = [0, 0];
  intercept(world.primary, "read", async (read, ...args) => {
    most = Math.max(most, ++inFlight);
    await new Promise((resolve) => world.clock.setTimer(20, resolve));
    inFlight -= 1;
    return read(...args);
  });
  await world.restore();
  expect(most).toBe(4);
});

test("a tag file whose name starts with data is no payload", async () => {
  const { text } = await restored({ ...TAG_FILES, "datacite.xml": "<a/>", "data/a": "a" });
  expect(listedIn(text("manifest-md5.txt"))).toEqual(["data/a"]);
  expect(listedIn(text("tagmanifest-sha256.txt"))).toContain("datacite.xml");
});

test("PremisEvents.json has every event, a deleted file's too, and the file is left out", async () => {
  const world = await createWorld();
  const deletion = { identifier: "d", event_type: "deletion", date_time: "2025-01-01T00:00:00Z", agent: "é" };
  await world.amend("data/huge", {
    state: "deleted",
    events: [deletion, ...world.record("data/huge").events],
  });
  await world.restore();
  const events = JSON.parse((await world.delivered())["PremisEvents.json"]);
  expect(events).toHaveLength(11);
  expect(events[0].outcome_detail).toBe(OBJECT);
  const ingested = events.findIndex((event) => event.outcome_detail === `${OBJECT}/data/huge`);
  expect(events[ingested + 1]).toEqual(deletion);
});

test("an object with no events and no payload is still a valid bag", async () => {
  const world = await createWorld({ files: TAG_FILES });
  world.registry.putObject(
    world.object,
    world.files.map((file) => ({ ...file, events: undefined })),
  );
  expect((await world.restore()).warnings).toMatchObject([{ code: "NO_PAYLOAD" }]);
  expect(JSON.parse((await world.delivered())["PremisEvents.json"])).toEqual([]);
});

test.each([
  [undefined, ["md5", "sha256"]],
  ["https://example.edu/custom.json", ["md5", "sha256"]],
  [BTR, ["sha1", "sha256", "sha512"]],
  [
    "https://raw.githubusercontent.com/APTrust/dart/master/profiles/btr-v0.1.json",
    ["sha1", "sha256", "sha512"],
  ],
])("the profile %s gets %j, though the registry has only md5", async (profileIdentifier, algorithms) => {
  const { bag } = await restored(undefined, { profileIdentifier, algorithms: ["md5"] });
  const manifests = Object.keys(bag).filter((name) => name.includes("manifest-"));
  expect(manifests).toEqual(
    ["", "tag"].flatMap((kind) => algorithms.map((name) => `${kind}manifest-${name}.txt`)),
  );
});

describe("bag-info.txt", () => {
  const withInfo = (info, object) =>
    restored({ ...TAG_FILES, "bag-info.txt": info, "data/a": noise(1536) }, object);

  test("has its stale tags renewed in any case, and keeps all else as it was", async () => {
    const { text } = await withInfo(
      "Link:http://example.edu:80/a\r\npayload-oxum: 9.9\r\nMy Label: one\r\n\ttwo\r\nBAGGING-DATE: 2014-04-14\r\nBag-Size: 9 GB\r\nBagging-Software: old",
    );
    expect(text("bag-info.txt").split("\n")).toEqual([
      "Link:http://example.edu:80/a",
      "Payload-Oxum: 1536.1",
      "My Label: one",
      "\ttwo",
      "Bagging-Date: 2030-01-01",
      "Bag-Size: 1.50 KB",
      "Bagging-Software: Bagback",
      "Original-Payload-Oxum: 9.9",
      "Original-Bagging-Date: 2014-04-14",
      "Original-Bag-Size: 9 GB",
      "Original-Bagging-Software: old",
      "",
    ]);
  });

  test("keeps a line of over 64 KiB", async () => {
    const line = `Note: ${"x".repeat(70 * KiB)}\n`;
    expect((await withInfo(line)).text("bag-info.txt")).toContain(line);
  });

  test("is checked against its digest", async () => {
    const world = await createWorld();
    world.spoil("bag-info.txt");
    world.spoil("data/huge");
    expect((await failureOf(world.restore())).files).toMatchObject([
      { path: "bag-info.txt" },
      { path: "data/huge" },
    ]);
  });

  test.each([
    ["a line that is no tag", Buffer.from("Name: Zoë\nstray words\n")],
    ["a legacy code page", Buffer.from("Name: Zoë\n", "latin1")],
    ["UTF-16", Buffer.from("\ufeffName: Zoë\n", "utf16le")],
  ])("with %s is rewritten, and the original kept", async (_, original) => {
    const { bag, text, codes } = await withInfo(original);
    expect(text("bag-info.txt")).toContain("Name: Zoë\n");
    expect(bag["preserved/bag-info.txt"]).toEqual(original);
    expect(codes).toContain("FILE_MOVED");
  });
});

test("missing tag files are rebuilt from the object's record", async () => {
  const record = {
    title: "Old\nmaps",
    access: "consortia",
    storageOption: "Glacier-OH",
    bagGroupIdentifier: "g",
  };
  const { text, codes } = await restored({ "data/a": "a" }, record);
  expect(text("aptrust-info.txt")).toBe(
    "Title: Old\n  maps\nAccess: Consortia\nStorage-Option: Glacier-OH\n",
  );
  expect(text("bag-info.txt")).toMatch(
    /^Source-Organization: example.edu\nBag-Group-Identifier: g\n.*Payload-Oxum: 1.1\n/s,
  );
  expect(codes).toEqual(["TAG_FILE_REBUILT", "TAG_FILE_REBUILT"]);
});

test("a BTR bag gets no aptrust-info.txt", async () => {
  const { bag, codes } = await restored({ "data/a": "a" }, { profileIdentifier: BTR });
  expect(bag).not.toHaveProperty(["aptrust-info.txt"]);
  expect(codes).toEqual(["TAG_FILE_REBUILT"]);
});

test("a preserved tag file that breaks the profile is delivered with a warning", async () => {
  const info = "Title: Photos\nAccess: Everyone\nStorage-Option: Standard\n";
  const { result, text } = await restored({ ...TAG_FILES, "aptrust-info.txt": info, "data/a": "a" });
  expect(text("aptrust-info.txt")).toBe(info);
  expect(result.warnings).toMatchObject([
    { path: "aptrust-info.txt", message: expect.stringContaining("Everyone") },
  ]);
});

describe("names", () => {
  test.each([
    [["data/100%.txt"], "0.97", "data/100%.txt", []],
    [["data/two\nlines"], "1.0", "data/two%0Alines", []],
    [["data/100%.txt", "data/two\nlines"], "1.0", "data/100%25.txt", ["ESCAPED_NAMES"]],
    [[`data/${"日本語".repeat(60)}`], "1.0", `data/${"日本語".repeat(60)}`, []],
  ])("%j declare BagIt %s", async (paths, version, spelled, warnings) => {
    const { text, codes } = await restored({
      ...TAG_FILES,
      ...Object.fromEntries(paths.map((path) => [path, "a"])),
    });
    expect(text("bagit.txt")).toContain(`BagIt-Version: ${version}\n`);
    expect(listedIn(text("manifest-md5.txt"))).toContain(spelled);
    expect(codes).toEqual(warnings);
  });

  test.each([
    "PremisEvents.json",
    "bagit.txt",
    "fetch.txt",
    "manifest-md5.txt",
    "TagManifest-x.txt",
    "data",
    "Bag-Info.txt",
    "bagit.txt/a",
  ])("a stored %s is moved aside, not lost", async (path) => {
    const { text, result } = await restored({
      ...TAG_FILES,
      [path]: "mine",
      "Preserved/x": "x",
      "data/bagit.txt": "a",
    });
    expect(text(`preserved-2/${path}`)).toBe("mine");
    expect(result.warnings).toMatchObject([{ code: "FILE_MOVED", path: `preserved-2/${path}` }]);
  });

  test.each([
    ["../a", "preserved/renamed/1_.._a"],
    ["/etc/a", "preserved/renamed/1_etc_a"],
    ["data/../../a", "data/renamed-2/1_.._.._a"],
    ["data/..\\x", "data/renamed-2/1_.._x"],
    ["data//é.txt", "data/renamed-2/1_é.txt"],
  ])("a file named %s is delivered as %s, with a warning", async (path, name) => {
    const world = await createWorld({ files: { ...TAG_FILES, "data/a": "mine", "data/Renamed/b": "other" } });
    await world.amend("data/a", { path });
    const { warnings } = await world.restore({ state: world.state });
    expect(warnings).toMatchObject([
      { code: "FILE_RENAMED", path: name, message: expect.stringContaining(path) },
    ]);
    const tar = world.destination.get("photos.tar");
    expect(await validateBag([tar])).toMatchObject({ valid: true });
    expect(String((await untar(tar))[name])).toBe("mine");
  });

  test.each(["data/small-2", "data/small-2/a"])("a file named %s is refused by name", async (path) => {
    const world = await createWorld();
    await world.amend("data/small-1", { path });
    const error = await failureOf(world.restore({ state: world.state }));
    expect(error.code).toBe("UNSAFE_NAME");
    expect(error.message).toContain(path.replace(/2\/a$/, "2"));
    await world.expectNoTrace();
  });

  test.each(["..", "a/b", ""])("a bag named %j is refused", async (name) => {
    const world = await createWorld({ name });
    expect((await failureOf(world.restore())).code).toBe("UNSAFE_NAME");
  });
});

test("an option out of range is refused by name", async () => {
  const world = await createWorld();
  const options = { ...world.services(), identifier: OBJECT, destination: world.destination, leaseMs: 0 };
  await expect(restoreBag(options)).rejects.toThrow("leaseMs must be a whole number above zero, not 0.");
});

test("a destination that does not say it borrows may keep every chunk", async () => {
  const world = await createWorld();
  const { uploads } = world.destination;
  uploads.borrows = undefined;
  intercept(uploads, "writePart", async (writePart, upload, place, body, options) =>
    writePart(upload, place, ReadableStream.from(await collect(body)), options),
  );
  await world.restore();
  await world.delivered();
});

test("events that fill several chunks of the plan are one JSON array, whatever character a chunk ends in", async () => {
  const world = await createWorld({ files: { "data/a": "a" } });
  const events = Array.from({ length: 250 }, (_, id) => ({
    identifier: String(id).padStart(3, "0"),
    date_time: "2020-01-01T00:00:00Z",
    detail: "🎒".repeat(5000 + id),
  }));
  await world.amend("data/a", { events });
  await world.restore({ partBytes: 4096 * KiB });
  const text = (await world.delivered())["PremisEvents.json"].toString();
  expect(JSON.parse(text).slice(-events.length)).toEqual(events);
  expect(text === `${JSON.stringify(JSON.parse(text), null, 2)}\n`).toBe(true);
});
