import { expect, test } from "vitest";
import { NameSet } from "../../src/workflows/restore/plan/name-set.js";

test("it tells 200,000 similar names apart, and forgets none as it grows", () => {
  const names = Array.from({ length: 200_000 }, (_, n) => `data/${n % 97}/scan-${n}.tif`);
  const set = new NameSet();
  expect(names.filter((name) => !set.add(name))).toEqual([]);
  expect(names.filter((name) => set.add(name) || !set.has(name))).toEqual([]);
  expect(names.filter((name) => set.has(`${name}f`))).toEqual([]);
});
