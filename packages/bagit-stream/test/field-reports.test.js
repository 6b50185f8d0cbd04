// What has gone wrong for people with other BagIt tools, retold from public trackers.
import { existsSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import * as portable from "@bagback/bagit-stream";
import { createBag, validateBag, writeBag } from "@bagback/bagit-stream/node";
import { describe, expect, test } from "vitest";
import {
  bagOf,
  declaration,
  digest,
  expectFindings,
  failsWith,
  fileOf,
  filesIn,
  folderOf,
  freshPath,
  line,
  made,
  streamOf,
  summary,
  tarOf,
  untar,
} from "./support.js";

const V097 = { "bagit.txt": declaration("0.97") };
const [NFC, NFD] = ["data/\u00e9", "data/e\u0301"];
const listing = (...paths) => ({ "manifest-md5.txt": paths.map((path) => line(path, "x")).join("") });
const holding = (...paths) => Object.fromEntries(paths.map((path) => [path, "x"]));
const payloadOf = (...paths) => paths.map((path) => ({ path, content: "x" }));
const MD5 = { algorithms: ["md5"] };

describe("manifest paths and lines", () => {
  test("1.0 escapes %, and only three escapes are decoded, once", async () => {
    const files = await made(payloadOf("100%.txt", "a%0Ab", "%7E"), MD5);
    expect(files["manifest-md5.txt"]).toBe(
      listing("data/100%25.txt", "data/a%250Ab", "data/%257E")["manifest-md5.txt"],
    );
    await expectFindings(files, []);
    await expectFindings(
      bagOf(holding("data/%7E", "data/a%b", "data/a%25b"), listing("data/%7E", "data/a%25b", "data/a%2525b")),
      [],
    );
  });

  test("a name that is escaped for the wrong version is found, with a warning", async () => {
    await expectFindings(bagOf(holding("data/a%25b")), ["(PATH_ESCAPING data/a%25b)"]);
    await expectFindings(bagOf(holding("data/a%b", "data/a%25b")), ["(PATH_ESCAPING data/a%25b)"]);
    await expectFindings(bagOf(holding("data/a%b", "data/a%25b", "data/a%0Ab"), V097), []);
    await expectFindings(bagOf(holding("data/a%b"), { ...V097, ...listing("data/a%25b") }), [
      "(PATH_ESCAPING data/a%b)",
    ]);
  });

  test("the macOS icon file, whose name ends in CR", async () => {
    const files = await made(payloadOf("Icon\r"), MD5);
    expect(files["manifest-md5.txt"]).toBe(line("data/Icon%0D", "x"));
    await expectFindings(files, []);
    await expectFindings(bagOf(holding("data/Icon\r"), { ...V097, ...listing("data/Icon%0d") }), []);
  });

  test.each([
    [NFC, NFD],
    [NFD, NFC],
  ])("a name listed in another normal form (%#)", async (stored, listed) => {
    const warning = `(PATH_NORMALIZATION ${stored})`;
    await expectFindings(bagOf(holding(stored), listing(listed)), [warning]);
    await expectFindings(bagOf({ [stored]: "y" }, listing(listed)), [warning, `CHECKSUM_MISMATCH ${stored}`]);
    await expectFindings(bagOf(holding(`${stored}%`), listing(`${listed}%25`)), [
      `(PATH_NORMALIZATION ${stored}%)`,
    ]);
  });

  test("look-alike names get a warning, and are refused in a new bag if only their form differs", async () => {
    const check = async (...paths) => summary(await validateBag(await tarOf(bagOf(holding(...paths)))));
    expect(await check("data/a.txt", "data/A.txt")).toEqual(["(NAMES_LOOK_ALIKE data/A.txt)"]);
    expect(await check(NFC, NFD)).toEqual([`(NAMES_LOOK_ALIKE ${NFD})`]);
    expect(await check("data/a.txt", "data/B.txt")).toEqual([]);
    await expect(made(payloadOf("\u00e9", "e\u0301"))).rejects.toThrow("normal form");
    await expect(made(payloadOf("e\u0301", "\u00e9"))).rejects.toThrow("normal form");
  });

  test.each(["../x", "/x", "~/x", "C:\\x", "c:x", "data/../../x", "data/..\\..\\x", "\\\\host\\x"])(
    "the path %s is unsafe wherever it stands",
    async (path) => {
      const manifest = line("data/a.txt", "alpha") + line(path, "");
      const changes = {
        "manifest-md5.txt": manifest,
        "tagmanifest-md5.txt": line(path, ""),
        "fetch.txt": `http://h/ - ${path}`,
      };
      await expectFindings(bagOf(undefined, changes), [
        "PATH_UNSAFE fetch.txt:1",
        "PATH_UNSAFE manifest-md5.txt:2",
        "PATH_UNSAFE tagmanifest-md5.txt:1",
      ]);
      const entries = Object.entries(bagOf()).map(([name, content]) => [`bag/${name}`, content]);
      expect(summary(await validateBag([await tarOf([[path, "x"], ...entries], "")]))).toEqual([
        `PATH_UNSAFE ${path}`,
      ]);
    },
  );

  test("a backslash is part of a name, with a hint if a slash would match", async () => {
    await expectFindings(bagOf(holding("data/a\\b")), []);
    for (const listed of ["data\\a\\b", "data/a\\b"]) {
      const report = await expectFindings(bagOf(holding("data/a/b"), listing(listed)), [
        `FILE_MISSING ${listed}`,
        "FILE_UNLISTED data/a/b",
      ]);
      expect(report.findings.find(({ code }) => code === "FILE_MISSING")).toMatchObject({
        message: expect.stringContaining("backslashes"),
        actual: "data/a/b",
      });
    }
    expect((await made(folderOf({ "a/b": "x" }), MD5))["manifest-md5.txt"]).toBe(
      `${digest("x")}  data/a/b\n`,
    );
  });

  test("what md5sum writes is accepted with a warning", async () => {
    const manifest = `${digest("x")} *data/a\n${digest("x")}  ./data/b\n\\${digest("x")}  data/c\\\\d\\ne\n`;
    const warnings = [1, 2, 3].map((number) => `(PATH_PREFIXED manifest-md5.txt:${number})`);
    await expectFindings(
      bagOf(holding("data/a", "data/b", "data/c\\d\ne"), { "manifest-md5.txt": manifest }),
      warnings,
    );
  });

  test("a path that is listed twice", async () => {
    const twice = listing("data/a", "data/a");
    const differing = { "manifest-md5.txt": line("data/a", "x") + line("data/a", "y") };
    await expectFindings(bagOf(holding("data/a"), twice), ["MANIFEST_DUPLICATE manifest-md5.txt:2"]);
    await expectFindings(bagOf(holding("data/a"), { ...V097, ...twice }), [
      "(MANIFEST_DUPLICATE manifest-md5.txt:2)",
    ]);
    await expectFindings(bagOf(holding("data/a"), { ...V097, ...differing }), [
      "MANIFEST_DUPLICATE manifest-md5.txt:2",
    ]);
  });

  test("chunks of any size, down to one byte, give one report", async () => {
    const manifest = (line("data/日本", "x") + line("data/gone", "")).replaceAll("\n", "\r\n");
    const utf16 = Buffer.from(`\ufeff${line("data/日本", "y", "sha1")}`, "utf16le");
    const tar = await tarOf(
      bagOf(holding("data/日本"), { "manifest-md5.txt": manifest, "manifest-sha1.txt": utf16 }),
    );
    const whole = await validateBag([tar]);
    expect(summary(whole)).toEqual([
      "(ENCODING_MISMATCH manifest-sha1.txt:1)",
      "CHECKSUM_MISMATCH data/日本",
      "FILE_MISSING data/gone",
    ]);
    for (let size = 1; size <= 24; size++) expect(await validateBag(streamOf(tar, size))).toEqual(whole);
  });
});

describe("tag files", () => {
  test.each(["\n", "\r\n", "\r"])("the line end %j", async (end) => {
    const files = bagOf(holding("data/a", "data/b"), { "bag-info.txt": "A: b\n c\nPayload-Oxum: 2.2\n" });
    for (const path of ["bagit.txt", "bag-info.txt", "manifest-md5.txt"])
      files[path] = files[path].replaceAll("\n", end);
    files["tagmanifest-md5.txt"] = line("bagit.txt", files["bagit.txt"]).replace("\n", end);
    const { tags } = await expectFindings(files, []);
    expect(tags["bag-info.txt"][0]).toEqual({ label: "A", value: "b\nc" });
  });

  test("a BOM spoils bagit.txt, and is skipped elsewhere", async () => {
    const files = bagOf(undefined, { "bag-info.txt": "Payload-Oxum: 6.1\n" });
    const marked = (path) => ({ ...files, [path]: `\ufeff${files[path]}` });
    const oxum = "OXUM_MISMATCH bag-info.txt:1";
    await expectFindings(marked("bagit.txt"), ["DECLARATION_INVALID bagit.txt:1", oxum]);
    await expectFindings(marked("manifest-md5.txt"), ["(BYTE_ORDER_MARK manifest-md5.txt:1)", oxum]);
    await expectFindings(marked("bag-info.txt"), ["(BYTE_ORDER_MARK bag-info.txt:1)", oxum]);
  });

  test.each([
    ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", (text) => Buffer.from(text, "utf16le").swap16()],
    ["ISO-8859-1", (text) => Buffer.from(text, "latin1")],
    ["macintosh", (text) => Buffer.from(text.replaceAll("é", "\x8e"), "latin1")],
  ])("the declared encoding %s holds, even if bagit.txt comes last", async (encoding, encode) => {
    const changes = {
      "bagit.txt": declaration("1.0", encoding),
      "manifest-md5.txt": encode(line(NFC, "x")),
      "bag-info.txt": encode("By: René\n"),
    };
    const { tags } = await expectFindings(bagOf(holding(NFC), changes), []);
    expect(tags["bag-info.txt"]).toEqual([{ label: "By", value: "René" }]);
  });

  test("a line break in a value survives, and so do order and repeats", async () => {
    const tags = [
      ["Org", "Z"],
      ["Contact", "z"],
      ["Org", "A"],
      ["Contact", "one\nPayload-Oxum: 9.9"],
    ].map(([label, value]) => ({ label, value }));
    const report = await validateBag(createBag([], { tags }));
    expect([report.valid, report.tags["bag-info.txt"].slice(0, 4)]).toEqual([true, tags]);
  });

  test("a wrong Oxum does not hide which files are at fault", async () => {
    const changes = { "bag-info.txt": "Payload-Oxum: 4.2\n", "data/a": null, "data/b": "b" };
    const files = bagOf({ "data/a": "aa", "data/b": "bb" }, changes);
    await expectFindings(files, [
      "CHECKSUM_MISMATCH data/b",
      "FILE_MISSING data/a",
      "OXUM_MISMATCH bag-info.txt:1",
    ]);
    const { findings } = await expectFindings(files, ["OXUM_MISMATCH bag-info.txt:1"], { mode: "fast" });
    expect(findings[0]).toMatchObject({ expected: "4.2", actual: "1.1" });
  });
});

describe("the payload", () => {
  test("no files", async () => {
    const files = await made([], MD5);
    expect(files).toMatchObject({
      "data/": "",
      "manifest-md5.txt": "",
      "bag-info.txt": expect.stringContaining("Payload-Oxum: 0.0\n"),
    });
    await expectFindings(files, []);
  });

  test("an empty folder is kept", async () => {
    const files = await made(folderOf({ a: "x", "empty/": "" }));
    expect(files).toHaveProperty(["data/empty/"]);
    await expectFindings(files, []);
  });

  test(".DS_Store unlisted, listed, and listed but absent", async () => {
    const [path, warning] = ["data/.DS_Store", "(SYSTEM_FILE data/.DS_Store)"];
    const unlisted = bagOf(holding("data/a"), { [path]: "x", "bag-info.txt": "Payload-Oxum: 1.1" });
    const listed = bagOf(holding("data/a", path), { "bag-info.txt": "Payload-Oxum: 2.2" });
    const { [path]: _, ...absent } = listed;
    const { findings } = await expectFindings(unlisted, [
      `FILE_UNLISTED ${path}`,
      "OXUM_MISMATCH bag-info.txt:1",
    ]);
    expect(findings[0].message).toContain("macOS Finder");
    await expectFindings(listed, [warning]);
    await expectFindings(absent, [`FILE_MISSING ${path}`, "OXUM_MISMATCH bag-info.txt:1"]);
    for (const files of [unlisted, absent])
      await expectFindings(files, [warning], { ignoreSystemFiles: true });
  });

  test("links follow a stated policy in a new bag, and are never followed in validation", async () => {
    const outside = folderOf({ f: "x" });
    const source = folderOf({ a: "x" });
    symlinkSync(outside, join(source, "folder"));
    symlinkSync(join(outside, "f"), join(source, "file"));
    await expect(made(source)).rejects.toThrow("symbolic link");
    expect(await made(source, { links: "follow" })).toMatchObject({ "data/file": "x", "data/folder/f": "x" });
    symlinkSync("nowhere", join(source, "dangling"));
    await expect(made(source, { links: "follow" })).rejects.toThrow("dangling");
    const { payload, warnings } = await writeBag(source, freshPath(), { links: "skip" });
    expect([payload.files, warnings.map(({ path }) => path)]).toEqual([
      1,
      ["data/dangling", "data/file", "data/folder"],
    ]);

    const bag = folderOf(bagOf(holding("data/a"), listing("data/a", "data/file", "data/folder/f")));
    for (const [name, target] of [
      ["folder", outside],
      ["file", join(outside, "f")],
      ["dangling", "nowhere"],
    ]) {
      symlinkSync(target, join(bag, "data", name));
    }
    const links = ["dangling", "file", "folder"].map((name) => `LINK_NOT_FOLLOWED data/${name}`);
    expect(summary(await validateBag(bag))).toEqual(["FILE_MISSING data/folder/f", ...links]);
  });

  test("paths do not depend on the container", async () => {
    const [payload, folder] = [payloadOf("letter.txt", "scans/1.tif"), freshPath()];
    await writeBag(payload, folder);
    const inTar = Object.keys(await made(payload)).filter((path) => !path.endsWith("/"));
    expect(Object.keys(filesIn(folder))).toEqual(inTar.sort());
    expect(existsSync(join(folder, "data/scans/1.tif"))).toBe(true);
  });
});

describe("fetch.txt", () => {
  test("incomplete is not damaged, and nothing is fetched", async () => {
    let requests = 0;
    const server = createServer((_, response) => response.end(`${++requests}`));
    await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
    const fetch = `http://127.0.0.1:${server.address().port}/b 1 data/b\n`;
    const holey = bagOf(holding("data/a", "data/b"), {
      "data/b": null,
      "fetch.txt": fetch,
      "bag-info.txt": "Payload-Oxum: 2.2",
    });
    try {
      for (const mode of ["full", "fast"]) {
        expect((await expectFindings(holey, ["FETCH_PENDING data/b"], { mode })).status).toBe("incomplete");
      }
      const damaged = await expectFindings({ ...holey, "data/a": "y" }, [
        "CHECKSUM_MISMATCH data/a",
        "FETCH_PENDING data/b",
      ]);
      expect([damaged.status, requests]).toEqual(["invalid", 0]);
    } finally {
      server.close();
    }
  });

  test("a URL is left alone, a path is read as in a manifest, and a bare space is an error", async () => {
    const fetch =
      "https://example.org/a%20b - data/a b%25\nhttps://example.org/a b - data/c\nftp://h/ 1 data/d\n";
    const files = bagOf({}, { ...listing("data/a b%25"), "fetch.txt": fetch });
    await expectFindings(files, [
      "FETCH_LINE_INVALID fetch.txt:2",
      "FETCH_PENDING data/a b%",
      "FETCH_PENDING data/d",
      "FETCH_UNLISTED data/d",
    ]);
  });
});

describe("archives", () => {
  test.each([2 ** 33 - 1, 2 ** 33])("a file of %d bytes", async (size) => {
    const chunks = createBag([{ path: "big", size, content: [] }])[Symbol.asyncIterator]();
    const head = [];
    while (head.length < 3) head.push((await chunks.next()).value);
    expect(Buffer.from(head[2]).includes(`size=${size}\n`)).toBe(size === 2 ** 33);

    // With the pax header, and with the base-256 size alone. The content is a hole in the Blob.
    const rest = await tarOf(bagOf(holding("data/z"), { "bag-info.txt": `Payload-Oxum: ${size + 1}.2` }));
    for (const header of [head[2], head[2].subarray(-512)]) {
      const restStart = header.length + Math.ceil(size / 512) * 512;
      const slice = (start, end) => {
        const bytes =
          start >= restStart
            ? rest.subarray(start - restStart, end - restStart)
            : Buffer.concat([header.subarray(start)], end - start);
        return new Blob([bytes]);
      };
      const blob = { size: restStart + rest.length, slice, stream: null };
      expect(summary(await portable.validateBag(blob, { mode: "fast" }))).toEqual([]);
    }
  });

  test("multi-byte names of every awkward length", async () => {
    const paths = Array.from(
      { length: 190 },
      (_, index) => `文件/${"字".repeat(index >> 2)}${"a".repeat(60 + index - 3 * (index >> 2))}`,
    );
    const tar = await buffer(createBag(payloadOf(...paths)));
    const names = (await untar(tar)).map(({ name }) => name);
    expect(names.slice(3, -4)).toEqual(paths.map((path) => `bag/data/${path}`));
    expect(summary(await validateBag([tar]))).toEqual([]);
  });

  test("both closing blocks are written, pax is not used idly, and a missing end is a warning", async () => {
    const tar = await buffer(createBag(payloadOf("a")));
    expect([tar.subarray(-1024), tar.includes("PaxHeader")]).toEqual([Buffer.alloc(1024), false]);
    for (const cut of [512, 1024]) {
      expect(summary(await validateBag([tar.subarray(0, -cut)]))).toEqual(["(ARCHIVE_END_MISSING)"]);
    }
  });

  test("a cut tar in a sound gzip, and a cut gzip, name the entry reached", async () => {
    const tar = await tarOf(bagOf({ "data/big": "x".repeat(20_000) }));
    const cuts = [
      tar.subarray(0, 9000),
      gzipSync(tar.subarray(0, 9000)),
      gzipSync(tar, { level: 0 }).subarray(0, 9000),
    ];
    for (const bytes of cuts) {
      for (const report of [await validateBag(fileOf(bytes)), await portable.validateBag(streamOf(bytes))]) {
        expect(summary(report)).toEqual(["ARCHIVE_TRUNCATED data/big"]);
        expect(report.findings[0].message).toContain('inside "bag/data/big"');
      }
    }
  });

  test("a folder that is not named after its archive", async () => {
    const path = fileOf(await tarOf(bagOf(), "y/"), "x.tar");
    const report = await validateBag(path);
    expect([report.root, summary(report)]).toEqual(["y", ["(ROOT_NAME_DIFFERS)"]]);
    expect(summary(await validateBag(path, { profile: portable.builtInProfile("aptrust") }))).toContain(
      "PROFILE_ROOT_NAME",
    );
  });

  test("no enclosing folder is read with a warning, and never written", async () => {
    expect(summary(await validateBag([await tarOf(bagOf(), "")]))).toEqual(["(ROOT_MISSING)"]);
    const entries = await untar(await buffer(createBag(payloadOf("a"), { name: "photos" })));
    expect(entries[0]).toMatchObject({ name: "photos/", type: "directory" });
    expect(entries.filter(({ name }) => !name.startsWith("photos/"))).toEqual([]);
  });
});

describe("scale", () => {
  test("many files are opened one at a time, and the list of findings is capped", async () => {
    let [open, mostOpen] = [0, 0];
    async function* content() {
      mostOpen = Math.max(mostOpen, ++open);
      yield Buffer.from("~");
      open--;
    }
    const tar = await buffer(
      createBag(Array.from({ length: 1200 }, (_, index) => ({ path: `${index}`, size: 1, content }))),
    );
    for (let at = tar.indexOf("~"); at >= 0; at = tar.indexOf("~", at)) tar[at] = 0;
    const { findings, counts } = await validateBag(tar);
    expect([mostOpen, findings.length, counts]).toEqual([
      1,
      1000,
      { errors: 1200, warnings: 0, omitted: 200 },
    ]);
  });

  test.each(["tar", "tar.gz"])("a %s starts at once, and waits for a slow consumer", async (format) => {
    let produced = 0;
    async function* remote() {
      for (;;) {
        produced += 65_536;
        yield crypto.getRandomValues(new Uint8Array(65_536));
      }
    }
    let consumed = 0;
    for await (const chunk of createBag([{ path: "remote", size: 2 ** 40, content: remote }], { format })) {
      if (consumed === 0) expect(produced).toBe(0);
      consumed += chunk.length;
      await new Promise(setImmediate);
      expect(produced - consumed).toBeLessThan(400_000);
      if (consumed > 1_500_000) break;
    }
    await expect(made([{ path: "short", size: 2, content: [Buffer.from("x")] }])).rejects.toEqual(
      failsWith("SIZE_MISMATCH"),
    );
  });
});
