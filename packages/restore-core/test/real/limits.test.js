// Too slow for `npm test`. The figures are those in docs/lambda.md.
import { expect, test } from "vitest";
import { expectSound, planFor, TB } from "../restore/huge-plans.js";

test("40 TB in a million files obey S3's limits", async () => {
  // From 1 kB to 80 MB, in no order.
  const plan = await planFor("bag", 1e6, (n) => 1000 + ((n * 7919) % 1e6) * 80);
  expect(plan.outline.size / TB).toBeCloseTo(40, 1);
  expect(plan.outline.files).toBe(1e6);
  expect(expectSound(plan)).toEqual({
    parts: 8042,
    largestPart: 5_001_221_120,
    segments: 8040,
    largestSegment: 7_644_236_288,
  });
});
