// One defect at a time in an otherwise good bag.
import { readFileSync } from "node:fs";
import { ALGORITHMS, DEFAULT_LIMITS, sliceTar } from "@bagback/bagit-stream";
import { validateBag } from "@bagback/bagit-stream/node";
import { describe, expect, test } from "vitest";
import { bagOf, declaration, digest, expectFindings, fileOf, line, summary, zipOf } from "./support.js";

const GOOD = line("data/a.txt", "alpha");
const bagit = (text) => ({ "bagit.txt": text });
const info = (text) => ({ "bag-info.txt": text });
const manifest = (text) => ({ "manifest-md5.txt": text });
const ENCODING = "Tag-File-Character-Encoding: UTF-8\n";

test.each([
  ["an unknown version", bagit(declaration("2.0")), ["VERSION_UNSUPPORTED bagit.txt:1"]],
  ["an unknown encoding", bagit(declaration("1.0", "Klingon")), ["ENCODING_UNSUPPORTED bagit.txt:2"]],
  ["an empty declaration", bagit(""), ["DECLARATION_INVALID bagit.txt", "DECLARATION_INVALID bagit.txt"]],
  [
    "a declaration in UTF-16",
    bagit(Buffer.from(declaration(), "utf16le")),
    ["DECLARATION_INVALID bagit.txt:1"],
  ],
  ["a third line in 1.0", bagit(`${declaration()}A: b\n`), ["DECLARATION_INVALID bagit.txt:3"]],
  ["stray case in 1.0", bagit(`bagit-version: 1.0\n${ENCODING}`), ["DECLARATION_INVALID bagit.txt:1"]],
  ["stray case before 1.0", bagit(`bagit-version: 0.97\n${ENCODING}`), ["(DECLARATION_INVALID bagit.txt:1)"]],
  ["a space after the version", bagit(`BagIt-Version: 1.0 \n${ENCODING}\n`), ["(TAG_SPELLING bagit.txt:1)"]],
  [
    "a hidden extension",
    { "bagit.txt": null, "bagit.txt.txt": declaration() },
    ["DECLARATION_MISSING bagit.txt"],
  ],
  ["a capital in a file name", { "Bag-Info.txt": "A: b" }, ["(TAG_SPELLING Bag-Info.txt)"]],

  ["a line that is no tag", info("A: b\nstray\n"), ["TAG_LINE_INVALID bag-info.txt:2"]],
  ["a space before a colon", info("A : b\n"), ["(TAG_SPELLING bag-info.txt:1)"]],
  [
    "an undeclared code page",
    info(Buffer.from("A: b\nC: é", "latin1")),
    ["(ENCODING_MISMATCH bag-info.txt:2)"],
  ],
  ["undeclared UTF-16", info(Buffer.from("\ufeffA: b", "utf16le")), ["(ENCODING_MISMATCH bag-info.txt:1)"]],
  ["an Oxum under a lower-case label", info("payload-oxum:  5.2 "), ["OXUM_MISMATCH bag-info.txt:1"]],
  ["an Oxum without a dot", info("Payload-Oxum: 5"), ["OXUM_INVALID bag-info.txt:1"]],
  ["an empty Oxum", info("Payload-Oxum:"), ["(OXUM_INVALID bag-info.txt:1)"]],
  [
    "two Oxums",
    info("Payload-Oxum: 5.1\nPayload-Oxum: 6.1"),
    ["(OXUM_INVALID bag-info.txt:2)", "OXUM_MISMATCH bag-info.txt:2"],
  ],
  [
    "an Oxum of 0.95",
    { ...bagit(declaration("0.95")), "package-info.txt": "Payload-Oxum: 1.1" },
    ["OXUM_MISMATCH package-info.txt:1"],
  ],

  [
    "capitals, tabs and blank lines",
    manifest(`\n ${digest("alpha").toUpperCase()}\tdata/a.txt\n \n\x1a`),
    [],
  ],
  ["a trailing space", manifest(GOOD.replace("\n", " \n")), ["(PATH_TRAILING_SPACE data/a.txt)"]],
  [
    "the same in fetch.txt",
    { "fetch.txt": "http://h/ 5 data/a.txt \n" },
    ["(PATH_TRAILING_SPACE data/a.txt)"],
  ],
  ["a line of one word", manifest(`${GOOD}word\n`), ["MANIFEST_LINE_INVALID manifest-md5.txt:2"]],
  ["a comment", manifest(`# by hand\n${GOOD}`), ["MANIFEST_LINE_INVALID manifest-md5.txt:1"]],
  [
    "a short digest",
    manifest(GOOD.slice(8)),
    ["CHECKSUM_MISMATCH data/a.txt", "MANIFEST_LINE_INVALID manifest-md5.txt:1"],
  ],
  [
    "a name in another case",
    manifest(line("data/A.txt", "alpha")),
    ["FILE_MISSING data/A.txt", "FILE_UNLISTED data/a.txt"],
  ],
  [
    "a tag file in a manifest",
    manifest(GOOD + line("bagit.txt", declaration())),
    ["PATH_MISPLACED manifest-md5.txt:2"],
  ],
  ["payload in a tag manifest", { "tagmanifest-md5.txt": GOOD }, ["PATH_MISPLACED tagmanifest-md5.txt:1"]],
  [
    "a folder in a manifest",
    { "data/b/c/": "", ...manifest(GOOD + line("data/b", "")) },
    ["FILE_MISSING data/b"],
  ],
  ["a second manifest that omits a file", { "manifest-sha1.txt": "" }, ["FILE_UNLISTED data/a.txt"]],
  [
    "the same before 1.0",
    { ...bagit(declaration("0.97")), "manifest-sha1.txt": "" },
    ["(FILE_UNLISTED data/a.txt)"],
  ],
  [
    "a manifest of an unknown algorithm",
    { "manifest-crc32.txt": "" },
    ["(MANIFEST_NOT_CHECKED manifest-crc32.txt)"],
  ],
  [
    "only such a manifest",
    { ...manifest(null), "manifest-crc32.txt": "" },
    ["(MANIFEST_NOT_CHECKED manifest-crc32.txt)", "MANIFEST_NOT_CHECKED"],
  ],
  [
    "an algorithm spelled loosely",
    { "manifest-SHA-1.txt": line("data/a.txt", "?", "sha1") },
    ["(TAG_SPELLING manifest-SHA-1.txt)", "CHECKSUM_MISMATCH data/a.txt"],
  ],
  [
    "a code page in a manifest",
    { "data/é": "", ...manifest(Buffer.from(GOOD + line("data/é", ""), "latin1")) },
    ["(ENCODING_MISMATCH manifest-md5.txt:2)"],
  ],
  ["no data folder", { "data/a.txt": null, ...manifest("") }, ["PAYLOAD_FOLDER_MISSING data"]],
  [
    "tag files that only look standard",
    { "datacite.xml": "", "meta/manifest-md5.txt": "?", "~$notes.docx": "" },
    [],
  ],
])("%s", (_, changes, expected) => expectFindings(bagOf(undefined, changes), expected));

test("each algorithm is checked", async () => {
  const files = bagOf(undefined, { "data/a.txt": "other" }, ALGORITHMS);
  const { findings } = await expectFindings(files, Array(6).fill("CHECKSUM_MISMATCH data/a.txt"));
  expect(findings.map(({ actual }) => actual).sort()).toEqual(
    ALGORITHMS.map((name) => digest("other", name)).sort(),
  );
});

describe("limits", () => {
  test.each([
    [{ entries: 5 }, { "data/b": "", "data/c": "", "data/d": "" }, "LIMIT_EXCEEDED"],
    [{ entries: 5 }, manifest("\n".repeat(6)), "LIMIT_EXCEEDED manifest-md5.txt"],
    [{}, manifest("x".repeat(DEFAULT_LIMITS.lineBytes + 1)), "LIMIT_EXCEEDED manifest-md5.txt"],
    [{}, manifest(line(`data/${"a/".repeat(256)}b`, "")), "LIMIT_EXCEEDED"],
    [{ tagFileBytes: 100 }, info(`A: ${"x".repeat(100)}`), "LIMIT_EXCEEDED bag-info.txt"],
    [{ tagFileLines: 2 }, info("A: b\r".repeat(3)), "LIMIT_EXCEEDED bag-info.txt"],
  ])("%j", (limits, changes, expected) => expectFindings(bagOf(undefined, changes), [expected], { limits }));

  test("a huge tag file and an endless line are refused without being read", async () => {
    for (const [path, mostChunks] of [
      ["bag-info.txt", 0],
      ["manifest-md5.txt", 2],
    ]) {
      const [header] = sliceTar([{ path: `bag/${path}`, type: "file", size: 2 ** 32, mtime: 0 }], {
        start: 0,
        end: 512,
      });
      let chunks = 0;
      const endless = function* () {
        for (yield header; ++chunks; ) yield Buffer.alloc(65_536, "x");
      };
      expect([summary(await validateBag(endless())), chunks]).toEqual([
        [`LIMIT_EXCEEDED ${path}`],
        mostChunks,
      ]);
    }
  });

  test("a zip that would unpack to far more than its size", async () => {
    const path = fileOf(zipOf(bagOf(), "bag/", (name) => (name === "data/a.txt" ? { size: 2 ** 31 } : {})));
    expect(summary(await validateBag(path))).toEqual(["LIMIT_EXCEEDED"]);
    expect(summary(await validateBag(path, { limits: { zipExpansion: Infinity } }))).toEqual([
      "ARCHIVE_DAMAGED data/a.txt",
    ]);
  });
});

test("the manual lists every finding code and every limit", () => {
  const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
  const codes = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).sort();
  expect(codes(read("../../../docs/findings.md"), /^\| `([A-Z\d_]+)`/gm)).toEqual(
    codes(read("../src/findings.ts"), /^ {2}([A-Z\d_]+):/gm),
  );
  for (const name of Object.keys(DEFAULT_LIMITS))
    expect(read("../../../docs/bagit.md")).toContain(`| \`${name}\``);
});
