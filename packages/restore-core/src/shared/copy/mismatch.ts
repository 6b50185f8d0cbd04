import { ALGORITHMS, type Algorithm, type Digests } from "@bagback/bagit-stream";

/** A copy whose size or digest is not the recorded one. */
export class Mismatch extends Error {
  readonly expected: string;
  readonly actual: string;
  /** Absent if it is the size that differs. */
  readonly algorithm: Algorithm | undefined;

  constructor(expected: string | number, actual: string | number, algorithm?: Algorithm) {
    super(`Expected ${algorithm ?? "size"} ${expected}, found ${actual}.`);
    this.expected = String(expected);
    this.actual = String(actual);
    this.algorithm = algorithm;
  }
}

export const algorithmsIn = (digests: Digests): Algorithm[] => ALGORITHMS.filter((name) => digests[name]);

/** The first of the `expected` digests that `computed` does not bear out. */
export function mismatchOf(expected: Digests, computed: Digests): Mismatch | undefined {
  const wrong = algorithmsIn(expected).find((name) => expected[name] !== computed[name]);
  return wrong && new Mismatch(expected[wrong] ?? "", computed[wrong] ?? "", wrong);
}

/** Whether two sets of digests share an algorithm, and agree in all that they share. */
export function sameDigests(a: Digests, b: Digests): boolean {
  const shared = (Object.keys(a) as (keyof Digests)[]).filter((algorithm) => b[algorithm]);
  return shared.length > 0 && shared.every((algorithm) => a[algorithm] === b[algorithm]);
}
