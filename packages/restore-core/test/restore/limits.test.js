// Plans at the sizes where S3's limits bind. A million files are in ../real/limits.test.js.
import { expect, test } from "vitest";
import { expectSound, planFor, TB } from "./huge-plans.js";

test("one 5 TB file is a single run of parts", async () => {
  const plan = await planFor("file", 1, () => 5 * TB);
  expect(expectSound(plan)).toEqual({
    parts: 9998,
    largestPart: 500_100_021,
    segments: 0,
    largestSegment: 0,
  });
  expect(plan.outline.size).toBe(5 * TB);
});

test("a 5 TB file in a bag stays within one segment", async () => {
  const plan = await planFor("bag", 101, (n) => (n === 50 ? 5 * TB : 1e9));
  const { segments, largestSegment } = expectSound(plan);
  expect(segments).toBeGreaterThan(10);
  expect(largestSegment / TB).toBeCloseTo(5, 2);
});

test.each([
  ["equal files", 2000, () => 20e9],
  ["files that would each need a part of their own", 12_000, () => 3.34e9],
  ["huge files between tiny ones", 2000, (n) => (n % 250 === 0 ? 5 * TB : n)],
])("40 TB in %s", async (_, files, sizeOf) => {
  const plan = await planFor("bag", files, sizeOf);
  expect(plan.outline.size).toBeGreaterThan(40 * TB);
  expect(expectSound(plan).segments).toBeGreaterThanOrEqual(8);
});

test("more than S3's largest object is refused", async () => {
  await expect(planFor("bag", 11, () => 5 * TB)).rejects.toMatchObject({ code: "TOO_LARGE" });
});
