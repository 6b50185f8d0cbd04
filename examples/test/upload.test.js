import { randomBytes } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { createBag } from "@bagback/bagit-stream/node";
import { expect, test } from "vitest";
import { serve } from "./support.js";

const tar = await buffer(createBag([{ path: "scan.tif", content: randomBytes(300_000) }], { name: "scans" }));

test("a valid upload is kept byte for byte, with all that follows the tar's end", async () => {
  const { url, out } = await serve("upload/server.js");
  const [padded, trailed] = [0, 1].map((byte) => Buffer.concat([tar, Buffer.alloc(500_000, byte)]));
  for (const body of [tar, gzipSync(tar), padded, trailed, gzipSync(trailed, { level: 0 })]) {
    const response = await fetch(url, { method: "POST", body });

    expect(response.status).toBe(201);
    expect((await readFile(join(out, (await response.json()).id))).equals(body)).toBe(true);
  }
});

test("an altered, cut or senseless upload gets its findings, and nothing is kept", async () => {
  const { url, out } = await serve("upload/server.js");
  for (const body of [
    Buffer.from(tar).fill(0, 100_000, 100_100),
    tar.subarray(0, 200_000),
    tar.subarray(9000),
  ]) {
    const response = await fetch(url, { method: "POST", body });

    expect(response.status).toBe(422);
    expect((await response.json()).findings[0].severity).toBe("error");
  }
  expect(await readdir(out)).toEqual([]);
});
