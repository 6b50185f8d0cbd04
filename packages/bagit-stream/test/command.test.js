import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { expect, test, vi } from "vitest";
import { bagOf, COMMAND, fileOf, folderOf, freshPath, tarOf } from "./support.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

function run(args, input) {
  const { status, stdout, stderr } = spawnSync(process.execPath, [COMMAND, ...args], { input });
  return { status, bytes: stdout, out: String(stdout), err: String(stderr) };
}

test("create, info and extract", () => {
  const [tar, folder] = [freshPath("photos.tar"), freshPath()];
  const tags = ["Title: A: b", "Access: Institution", "notes.txt/K: v"].flatMap((tag) => ["--tag", tag]);
  const created = run([
    "create",
    folderOf({ a: "x" }),
    "-o",
    tar,
    "--profile",
    "aptrust",
    "--date",
    "2020-01-02",
    ...tags,
  ]);
  expect(created).toMatchObject({
    status: 0,
    out: expect.stringContaining("1 file, 1 B, BagIt 1.0, md5 and sha256"),
  });
  expect(run(["info", tar]).out).toMatch(/Bagging-Date: 2020-01-02.*aptrust-info.txt\n {2}Title: A: b\n/s);
  expect(run(["extract", tar, folder, "--profile", "aptrust"]).status).toBe(0);
  expect(readFileSync(join(folder, "notes.txt"), "utf8")).toBe("K: v\n");
});

test("--force is suggested only where it would help", () => {
  const [source, tar] = [folderOf({ a: "x" }), freshPath("photos.tar")];
  run(["create", source, "-o", tar]);
  expect(run(["create", source, "-o", tar]).err).toContain("already exists. Add --force to replace it.");
  expect(run(["create", source, "-o", tar, "--force"]).status).toBe(0);
  const onFolder = run(["create", source, "-o", folderOf({ b: "y" }, "photos.tar"), "--format", "tar"]);
  expect(onFolder.err).toMatch(/already exists and is not a file\.\n$/);
});

test("sizes are shown in powers of 1,024, and Bag-Size is written in powers of 1,000", () => {
  const tar = freshPath("photos.tar");
  const profile = JSON.stringify({
    "BagIt-Profile-Info": { "BagIt-Profile-Identifier": "urn:sized" },
    "Bag-Info": { "Bag-Size": { required: true } },
  });
  const flags = ["-o", tar, "--profile", join(folderOf({ "sized.json": profile }), "sized.json")];
  expect(run(["create", folderOf({ a: "x".repeat(10_240) }), ...flags]).out).toContain("1 file, 10.0 KiB");
  expect(run(["info", tar]).out).toContain("Bag-Size: 10.2 kB");
});

test("a bag goes through a pipe", () => {
  const { bytes } = run([
    "create",
    folderOf({ a: "x" }, "photos"),
    "-o",
    "-",
    "--format",
    "tar.gz",
    "--algorithm",
    "md5,SHA-1",
  ]);
  const { status, out } = run(["validate", "-", "--json"], bytes);
  expect([status, JSON.parse(out)]).toMatchObject([
    0,
    { valid: true, findings: [], root: "photos", manifests: ["md5", "sha1"] },
  ]);
});

test("an invalid bag exits 1, and no control character in a name reaches the terminal", async () => {
  const name = "data/\x1b[2J\x9b\u202e";
  const tar = fileOf(await tarOf(bagOf(undefined, { [name]: "" })));
  const [text, json] = [run(["validate", tar]), run(["validate", tar, "--json"])];
  expect([text.status, json.status]).toEqual([1, 1]);
  expect(text.out).toContain('error FILE_UNLISTED: "data/\\u001b[2J\\u009b\\u202e"');
  expect(text.out + json.out).toMatch(/^[ -~\n]*$/);
  expect(JSON.parse(json.out).findings).toMatchObject([
    { code: "FILE_UNLISTED", severity: "error", path: name },
  ]);
});

test("an unreadable path exits 2, and the other bags are still checked", () => {
  const { status, out, err } = run(["validate", freshPath(), folderOf(bagOf()), "--json"]);
  const reports = out
    .trim()
    .split("\n")
    .map((text) => JSON.parse(text));
  expect([status, reports]).toMatchObject([
    2,
    [{ valid: false, error: { code: "UNREADABLE" } }, { valid: true }],
  ]);
  expect(err).toMatch(/^bagit-stream: .* no such file or directory\.\n$/);
});

test.each([
  [["validate"], "missing required argument"],
  [["validate", ".", "--profile", "nope"], "neither aptrust nor btr"],
  [["create", ".", "-o", "-", "--tag", "no colon"], "Label: value"],
])("%j exits 2", (args, words) => {
  expect(run(args)).toMatchObject({ status: 2, out: "", err: expect.stringContaining(words) });
});

test("an interrupted extraction leaves nothing behind", async () => {
  const folder = freshPath();
  const child = spawn(process.execPath, [COMMAND, "extract", "-", folder]);
  child.stdin.write((await tarOf(bagOf())).subarray(0, 2048));
  await vi.waitUntil(() => existsSync(join(folder, "data/a.txt")), { timeout: 50_000 });
  child.kill("SIGINT");
  expect([await once(child, "exit"), existsSync(folder)]).toEqual([[null, "SIGINT"], false]);
});

test("the main entry bundles for a browser, and loads no dependency until it is used", async () => {
  const { metafile } = await build({
    entryPoints: [here("../dist/index.js")],
    bundle: true,
    platform: "browser",
    format: "esm",
    write: false,
    metafile: true,
  });
  const eager = new Set([Object.values(metafile.outputs)[0].entryPoint]);
  for (const file of eager) {
    for (const { path, kind } of metafile.inputs[file].imports)
      if (kind === "import-statement") eager.add(path);
  }
  expect([...eager].filter((file) => /node_modules|\/(validate|create|container)\//.test(file))).toEqual([]);
  expect(eager.size).toBeGreaterThan(5);
});
