import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import tar from "tar-stream";
import { expect, test } from "vitest";
import { planParts, S3_PART_LIMITS, sliceTar, tarSize, writeTar } from "../src/index.js";

const GiB = 2 ** 30;
const file = (path, content, mtime = 1_700_000_000) => ({
  path,
  type: "file",
  size: content.length,
  mtime,
  content,
});
const open = ({ entry, start, end }) => [entry.content.subarray(start, end)];

async function unpack(bytes) {
  const extract = tar.extract();
  extract.end(bytes);
  const entries = [];
  for await (const entry of extract) entries.push({ path: entry.header.name, content: await buffer(entry) });
  return entries;
}

const segment = fc.string({ unit: fc.constantFrom(..."ab %é日\n😀"), minLength: 1, maxLength: 90 });
const entries = fc.array(
  fc
    .tuple(fc.array(segment, { minLength: 1, maxLength: 3 }), fc.constantFrom(0, 1, 511, 512, 513, 1500))
    .map(([segments, size]) => file(segments.join("/"), Buffer.alloc(size, segments[0]))),
  { maxLength: 8 },
);

test("any split of the planned tar into ranges joins to the same bytes", async () => {
  const cuts = fc.array(
    fc.oneof(
      fc.nat(20_000),
      fc.nat(40).map((blocks) => blocks * 512),
    ),
  );
  const property = fc.asyncProperty(entries, cuts, async (files, positions) => {
    const whole = await buffer(writeTar(files, open));
    expect(whole.length).toBe(tarSize(files));
    expect(await unpack(whole)).toEqual(files.map(({ path, content }) => ({ path, content })));

    const edges = [0, ...positions.map((at) => at % whole.length).sort((a, b) => a - b), whole.length];
    const ranges = edges.slice(1).map((end, index) => ({ start: edges[index], end }));
    const pieces = await Promise.all(ranges.map((range) => buffer(writeTar(files, open, { range }))));
    expect(Buffer.concat(pieces).equals(whole)).toBe(true);

    const ended = ranges
      .flatMap((range) => [...sliceTar(files, range)])
      .filter((s) => s.entry && s.end === s.entry.size);
    expect(ended.map((slice) => slice.entry)).toEqual(files);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("pax appears only where ustar cannot hold the name", () => {
  const blocks = (path) => tarSize([file(path, Buffer.alloc(0))]) / 512 - 2;
  expect([blocks("a".repeat(100)), blocks("a".repeat(101)), blocks("é")]).toEqual([1, 3, 3]);
});

test("a pax record counts its own digits at every length", async () => {
  const names = [...Array(30).keys()].flatMap((n) => [`日${"a".repeat(75 + n)}`, `日${"a".repeat(975 + n)}`]);
  const bytes = await buffer(
    writeTar(
      names.map((name) => file(name, Buffer.from("x"))),
      open,
    ),
  );
  expect((await unpack(bytes)).map((entry) => entry.path)).toEqual(names);
});

test.each([
  [8 * GiB - 1, null],
  [8 * GiB, { size: String(8 * GiB) }],
  [5e12, { size: "5000000000000" }],
])("a file of %i bytes has a header that tar-stream reads", async (size, pax) => {
  const [header] = sliceTar([{ path: "big", type: "file", size, mtime: 0 }], { start: 0, end: 2048 });
  const extract = tar.extract();
  extract.write(header);
  const read = await new Promise((resolve) => extract.once("entry", resolve));
  expect(read).toMatchObject({ name: "big", size, pax });
});

test.each(["../a", "a/../b", "/a", "a//b", "a/./b", "a/", "", "a\0b", "a\\..\\b", "C:\\a"])(
  "refuses the name %j",
  (path) => {
    expect(() => tarSize([file(path, Buffer.alloc(0))])).toThrow(
      expect.objectContaining({ code: "INVALID_ENTRY" }),
    );
  },
);

test.each(["ab", "abcd"])("content of another length than planned fails: %s", async (content) => {
  const written = buffer(writeTar([file("a", Buffer.from("abc"))], () => [Buffer.from(content)]));
  await expect(written).rejects.toMatchObject({ code: "SIZE_MISMATCH" });
});

function partsFor(lengths, options = {}) {
  let position = 0;
  const boundaries = lengths.map((length) => (position += length));
  const size = position + (options.tail ?? 0);
  const parts = planParts({ size, boundaries, tailStart: position, ...options });
  const { minBytes, maxBytes, maxCount } = options.limits ?? S3_PART_LIMITS;
  const ends = new Set([0, ...boundaries]);
  const broken = parts.filter(
    ({ number, start, end, continues }, index) =>
      number !== index + 1 ||
      start !== (parts[index - 1]?.end ?? 0) ||
      end - start > maxBytes ||
      (end - start < minBytes && end !== size) ||
      continues === ends.has(start),
  );
  expect(broken).toEqual([]);
  expect(parts.length).toBeLessThanOrEqual(maxCount);
  expect(parts.at(-1).end).toBe(size);
  return parts;
}

test("parts cover any tar within the limits", () => {
  const limits = { minBytes: 50, maxBytes: 1000, maxCount: 40 };
  const lengths = fc.array(fc.oneof(fc.integer({ min: 1, max: 60 }), fc.integer({ min: 1, max: 1100 })), {
    maxLength: 30,
    size: "max",
  });
  const property = fc.property(lengths, fc.nat(1500), fc.nat(2000), (sizes, tail, partBytes) => {
    partsFor(sizes, { tail, partBytes, limits });
  });
  fc.assert(property, { seed: 2, numRuns: 2000 });
});

test("parts are cut between files, and manifests get their own", () => {
  const parts = partsFor(Array(100).fill(4 << 20), { tail: 9000 });
  expect(parts.some((part) => part.continues)).toBe(false);
  expect(parts.at(-1).start).toBe(400 << 20);
  expect(partsFor([100, 200], { tail: 9000 })).toHaveLength(1);
});

test("5 TB in one file and 40 TB in a million fit S3; 60 TB is refused", () => {
  expect(partsFor([5e12], { tail: 4096 }).length).toBeGreaterThan(1000);
  expect(partsFor(Array(1e6).fill(4e7), { tail: 2e8 }).some((part) => part.continues)).toBe(false);
  expect(partsFor(Array(17_000).fill(3e9), { tail: 2e6 }).length).toBeGreaterThan(9000);
  expect(() => planParts({ size: 60e12 })).toThrow(expect.objectContaining({ code: "TOO_LARGE" }));
});
