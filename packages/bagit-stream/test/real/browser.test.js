import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, test } from "vitest";
import { serve } from "../../../../examples/browser/serve.js";
import { launchChromium } from "../../../../test-support/chromium.js";
import { bagOf, fileOf, tarOf } from "../support.js";

let server;
let browser;
beforeAll(async () => {
  server = await serve(0);
  browser = await launchChromium();
});
afterAll(() => Promise.all([browser?.close(), server?.stop()]));

// Drops a file from disk on the page, as a person would, and returns what the page then shows.
async function drop(path) {
  const page = await browser.newPage();
  page.setDefaultTimeout(120_000);
  await page.goto(server.url);
  await page.evaluate(() => {
    const bar = document.querySelector("progress");
    window.shown = [];
    new MutationObserver(() => window.shown.push(bar.value)).observe(bar, { attributeFilter: ["value"] });
  });
  const session = await page.context().newCDPSession(page);
  const data = { items: [], files: [path], dragOperationsMask: 1 };
  for (const type of ["dragEnter", "dragOver", "drop"]) {
    await session.send("Input.dispatchDragEvent", { type, x: 400, y: 220, data });
  }
  return {
    verdict: await page.locator("#verdict.valid, #verdict.invalid").textContent(),
    findings: await page.locator("#findings li").allTextContents(),
    progress: await page.evaluate(() => window.shown),
    images: await page.locator("img").count(),
  };
}

test("a dropped tar is validated, with progress", async () => {
  const files = bagOf({ "data/big": Buffer.alloc(30_000_000, "x"), "data/é": "x" }, {}, ["md5", "sha512"]);
  const { verdict, findings, progress } = await drop(fileOf(await tarOf(files)));
  expect([verdict, findings]).toEqual(["bag.tar is valid. Files: 2. Errors: 0. Warnings: 0.", []]);
  expect(progress.some((share) => share > 0 && share < 1)).toBe(true);
});

test("a damaged tar.gz is explained, and its names stay text", async () => {
  const files = bagOf(undefined, { "data/a.txt": "ALPHA", "data/<img src=x>": "" });
  const { verdict, findings, images } = await drop(fileOf(gzipSync(await tarOf(files)), "bag.tgz"));
  expect([verdict, images]).toEqual(["bag.tgz is invalid. Files: 2. Errors: 2. Warnings: 0.", 0]);
  expect(findings).toEqual([
    expect.stringContaining('CHECKSUM_MISMATCH "data/a.txt"'),
    expect.stringContaining('FILE_UNLISTED "data/<img src=x>"'),
  ]);
});
