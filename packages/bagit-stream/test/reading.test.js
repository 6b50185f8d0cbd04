import { randomBytes } from "node:crypto";
import { createReadStream, truncateSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import * as portable from "@bagback/bagit-stream";
import { loadProfile, readBag, validateBag } from "@bagback/bagit-stream/node";
import { describe, expect, test } from "vitest";
import {
  bagOf,
  digest,
  failsWith,
  fileOf,
  folderOf,
  freshPath,
  streamOf,
  summary,
  tarOf,
  zipOf,
} from "./support.js";

const payload = { "data/a.txt": "alpha", "data/empty": "", "data/sub/big": randomBytes(1_200_000) };
const files = bagOf(payload, { "bag-info.txt": "Payload-Oxum: 1200005.3\n", "more.txt": "Title: T\n" });

const CONTAINERS = {
  folder: async (bag) => folderOf(bag),
  tar: async (bag) => fileOf(await tarOf(bag)),
  "tar.gz": async (bag) => fileOf(gzipSync(await tarOf(bag), { level: 1 })),
  zip: async (bag) => fileOf(zipOf(bag)),
  "tar stream": async (bag) => streamOf(await tarOf(bag)),
};

describe.each(Object.entries(CONTAINERS))("a %s", (kind, pack) => {
  test("gives its facts, and each file's digests", async () => {
    const [seen, progress] = [{}, []];
    const report = await validateBag(await pack(files), {
      extraAlgorithms: ["sha512"],
      tagFiles: ["more.txt"],
      onFile: ({ path, size, digests }) => (seen[path] = [size, digests.sha512]),
      onProgress: (step) => progress.push(step),
    });
    const isStream = kind === "tar.gz" || kind === "tar stream";
    expect(report).toMatchObject({
      status: "valid",
      container: kind.replace(" stream", ""),
      root: "bag",
      version: "1.0",
      encoding: "UTF-8",
      manifests: ["md5"],
      computed: isStream ? portable.ALGORITHMS : ["md5", "sha512"],
      payload: { files: 3, bytes: 1_200_005 },
      tags: { "more.txt": [{ label: "Title", value: "T" }] },
      findings: [],
    });
    const expected = Object.entries(files).map(([path, bytes]) => [
      path,
      [bytes.length, digest(bytes, "sha512")],
    ]);
    expect(seen).toEqual(Object.fromEntries(expected));
    const { bytes, totalBytes, files: count } = progress.at(-1);
    expect([count, totalBytes]).toEqual([7, kind === "tar stream" ? undefined : bytes]);
  });

  test("gives its entries", async () => {
    const reader = readBag(await pack(files));
    const seen = {};
    for await (const { path, content } of reader) {
      const chunks = [];
      for await (const chunk of content) chunks.push(Buffer.from(chunk));
      seen[path] = digest(Buffer.concat(chunks));
    }
    expect(seen).toEqual(
      Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path, digest(bytes)])),
    );
    expect((await reader.report()).valid).toBe(true);
  });

  test("has the content checked that a reader skips or drops", async () => {
    const spoilt = { ...files, "data/a.txt": "ALPHA", "data/sub/big": Buffer.alloc(1_200_000) };
    const reader = readBag(await pack(spoilt));
    for await (const { path, content } of reader) {
      if (path === "data/sub/big") for await (const _ of content) break;
    }
    expect(summary(await reader.report())).toEqual([
      "CHECKSUM_MISMATCH data/a.txt",
      "CHECKSUM_MISMATCH data/sub/big",
    ]);
  });

  test("is checked less deeply in the quick modes", async () => {
    const small = bagOf(undefined, { "bag-info.txt": "Payload-Oxum: 5.1\n" });
    const check = async (changes, mode) =>
      summary(await validateBag(await pack({ ...small, ...changes }), { mode }));
    expect(await check({ "data/a.txt": "ALPHA" }, "completeness")).toEqual([]);
    expect(await check({ "manifest-md5.txt": "" }, "completeness")).toEqual(["FILE_UNLISTED data/a.txt"]);
    expect(await check({ "manifest-md5.txt": "" }, "fast")).toEqual([]);
    expect(await check({ "data/a.txt": "alp" }, "fast")).toEqual(["OXUM_MISMATCH bag-info.txt:1"]);
    expect(await check({ "bag-info.txt": "" }, "fast")).toEqual(["OXUM_MISSING bag-info.txt"]);
  });

  test("stops when aborted, or when a callback throws", async () => {
    const abort = new AbortController();
    const options = { signal: abort.signal, onFile: () => abort.abort(new Error("enough")) };
    await expect(validateBag(await pack(files), options)).rejects.toThrow("enough");
    const onFile = async ({ path }) => expect(path).not.toBe("data/a.txt");
    await expect(validateBag(await pack(files), { onFile })).rejects.toThrow("data/a.txt");
  });
});

test.each(["folder", "tar"])(
  "the threads that hash a %s catch a fault in small and large files",
  async (kind) => {
    const many = Object.fromEntries(
      Array.from({ length: 1000 }, (_, index) => [`data/${index}`, `${index}`]),
    );
    for (const name of ["x", "y", "z"]) many[`data/${name}`] = Buffer.alloc(600_000, name);
    const bag = bagOf(many, { "data/777": "778", "data/y": Buffer.alloc(600_000, "Y") }, ["md5", "sha1"]);
    const report = await validateBag(await CONTAINERS[kind](bag));
    expect([...new Set(summary(report))]).toEqual(["CHECKSUM_MISMATCH data/777", "CHECKSUM_MISMATCH data/y"]);
    expect(report.findings.at(-1)).toMatchObject({
      expected: digest(many["data/y"], "sha1"),
      actual: digest(bag["data/y"], "sha1"),
    });
  },
);

test("the main entry takes bytes in every form, and seeks where it can", async () => {
  const tar = await tarOf(bagOf());
  const path = fileOf(tar);
  const streams = [
    [tar],
    createReadStream(path),
    Readable.toWeb(createReadStream(path)),
    new Blob([gzipSync(tar)]),
  ];
  for (const source of streams) {
    expect(await portable.validateBag(source)).toMatchObject({ valid: true, computed: portable.ALGORITHMS });
  }
  for (const source of [tar, new Blob([tar])]) {
    expect(await portable.validateBag(source)).toMatchObject({ valid: true, computed: ["md5"] });
  }
});

test("a stream computes what the caller chooses, and never passes a file unchecked", async () => {
  const tar = await tarOf(bagOf(undefined, {}, ["md5", "sha224"]));
  const check = async (...streamAlgorithms) => summary(await validateBag([tar], { streamAlgorithms }));
  expect(await check("md5", "sha224")).toEqual([]);
  expect(await check("md5")).toEqual(["(MANIFEST_NOT_CHECKED manifest-sha224.txt)"]);
  expect(await check("sha1")).toContain("MANIFEST_NOT_CHECKED data/a.txt");
});

test("times come through", async () => {
  const folder = folderOf(bagOf());
  utimesSync(join(folder, "data/a.txt"), 1_700_000_000, 1_700_000_000);
  for (const source of [folder, await tarOf(bagOf())]) {
    const times = [];
    const onFile = ({ path, mtime }) => path === "data/a.txt" && times.push(mtime.getTime());
    await validateBag(source, { onFile });
    for await (const entry of readBag(source)) onFile(entry);
    expect(times).toEqual([1_700_000_000_000, 1_700_000_000_000]);
  }
});

describe("a source that fails", () => {
  test("is an error, not a verdict", async () => {
    await expect(validateBag(freshPath())).rejects.toEqual(failsWith("UNREADABLE"));
    await expect(validateBag(createReadStream(freshPath()))).rejects.toEqual(failsWith("UNREADABLE"));
    await expect(portable.validateBag("bag.tar")).rejects.toThrow("/node");
    await expect(portable.validateBag(["text"])).rejects.toEqual(failsWith("INVALID_OPTION"));
  });

  test("by hanging can be aborted", async () => {
    const abort = new AbortController();
    async function* hanging() {
      yield (await tarOf(files)).subarray(0, 5000);
      abort.abort(new Error("enough"));
      await new Promise(() => {});
    }
    await expect(validateBag(hanging(), { signal: abort.signal })).rejects.toThrow("enough");
  });

  test("midway makes the content throw, and the report say why", async () => {
    const cut = (await tarOf(files)).subarray(0, 50_000);
    const folder = folderOf(files);
    for (const [source, code] of [
      [cut, "ARCHIVE_TRUNCATED"],
      [[cut], "ARCHIVE_TRUNCATED"],
      [folder, "FILE_UNREADABLE"],
    ]) {
      const reader = readBag(source);
      for await (const { path, content } of reader) {
        if (path !== "data/sub/big") continue;
        if (source === folder) truncateSync(join(folder, path), 10);
        await expect(buffer(content)).rejects.toEqual(failsWith("UNREADABLE"));
      }
      expect(summary(await reader.report())).toEqual([`${code} data/sub/big`]);
    }
  });
});

test("leaving a loop early closes the source, and there is no verdict", async () => {
  const source = Readable.from([await tarOf(files), Buffer.alloc(512)]);
  const reader = readBag(source);
  let content;
  for await ({ content } of reader) break;
  expect(source.destroyed).toBe(true);
  await expect(buffer(content)).rejects.toEqual(failsWith("READER_MISUSED"));
  await expect(reader.report()).rejects.toEqual(failsWith("READER_MISUSED"));
});

test("entries and content are not given a second time as if there were none", async () => {
  const tar = await tarOf(bagOf());
  const reader = readBag(tar);
  for await (const { content } of reader) {
    await buffer(content);
    await expect(buffer(content)).rejects.toEqual(failsWith("READER_MISUSED"));
  }
  const judged = readBag(tar);
  for (const spent of [reader, judged]) {
    expect((await spent.report()).valid).toBe(true);
    await expect(spent[Symbol.asyncIterator]().next()).rejects.toEqual(failsWith("READER_MISUSED"));
  }
});

test("a URL is a path only if it names a file", async () => {
  expect((await validateBag(pathToFileURL(folderOf(bagOf())))).valid).toBe(true);
  const profile = pathToFileURL(fileOf('{"Accept-BagIt-Version": ["1.0"]}', "profile.json"));
  expect((await loadProfile(profile)).versions).toEqual(["1.0"]);
  for (const call of [validateBag, loadProfile]) {
    await expect(call(new URL("https://example.invalid/a"))).rejects.toEqual(failsWith("INVALID_OPTION"));
  }
});

test.each([
  { mode: "quick" },
  { tagFiles: "aptrust-info.txt" },
  { extraAlgorithms: ["crc32"] },
  { limits: { entries: 0 } },
  { profile: "btr" },
])("the option %j is refused", (options) =>
  expect(validateBag([], options)).rejects.toEqual(failsWith("INVALID_OPTION")),
);
