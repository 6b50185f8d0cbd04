import { BagItError } from "../errors.js";
import type { ByteRange } from "./slices.js";

const MiB = 1024 * 1024;

/** One part of a multipart upload. */
export interface Part extends ByteRange {
  /** From 1, without gaps. */
  number: number;
  /** True if it begins inside an entry, and so must follow the part before it. */
  continues: boolean;
}

/** What a store accepts. The last part may be smaller than `minBytes`. */
export interface PartLimits {
  minBytes: number;
  maxBytes: number;
  maxCount: number;
  /** Whether all parts but the last must have one size, and the last no more. They then ignore the entries. */
  equalSizes?: boolean;
}

/** S3's limits. */
export const S3_PART_LIMITS: PartLimits = { minBytes: 5 * MiB, maxBytes: 5 * 1024 * MiB, maxCount: 10_000 };

/** What {@link planParts} cuts. */
export interface PartOptions {
  /** The total length. */
  size: number;
  /** The positions at which entries end, ascending. */
  boundaries?: ArrayLike<number>;
  /**
   * The boundary where the manifests begin. They wait for every other digest, so they get a part
   * of their own, unless all that precedes them is too small to be one.
   */
  tailStart?: number;
  /** The preferred part size. It grows when there would be too many parts. Default 32 MiB. */
  partBytes?: number;
  limits?: PartLimits;
}

/** How long a part should be: at least `floor`, and `target` if no boundary comes sooner. */
interface Sizing {
  floor: number;
  target: number;
}

function firstIndexAfter(boundaries: ArrayLike<number>, position: number): number {
  let [low, high] = [0, boundaries.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((boundaries[middle] as number) <= position) low = middle + 1;
    else high = middle;
  }
  return low;
}

function cut(options: PartOptions, { floor, target }: Sizing, limits: PartLimits): Part[] | undefined {
  const { size, boundaries = [], tailStart = size } = options;
  const { minBytes, maxBytes, maxCount } = limits;
  const bodyEnd = tailStart >= minBytes ? tailStart : size;

  const endOf = (start: number): number => {
    if (limits.equalSizes) return Math.min(start + target, size);
    if (start >= bodyEnd) return Math.min(start + maxBytes, size);
    if (bodyEnd - start < target + minBytes) return bodyEnd;
    const next = firstIndexAfter(boundaries, start + target);
    const [before = 0, after = size] = [boundaries[next - 1], boundaries[next]];
    if (before - start >= floor) return before;
    // Run a little long rather than leave a stub of a file, which would tie the next part to this one.
    const stub = after - start < target + minBytes && bodyEnd - after >= minBytes;
    return stub ? after : start + target;
  };

  const parts: Part[] = [];
  let start = 0;
  do {
    if (parts.length === maxCount) return undefined;
    const continues = start > 0 && boundaries[firstIndexAfter(boundaries, start) - 1] !== start;
    const end = endOf(start);
    parts.push({ number: parts.length + 1, start, end, continues });
    start = end;
  } while (start < size);
  return parts;
}

/** Cuts a tar, or a single file, into upload parts: between entries wherever the limits allow. */
export function planParts(options: PartOptions): Part[] {
  const { size, partBytes = 32 * MiB, limits = S3_PART_LIMITS } = options;
  const largest = limits.maxBytes - limits.minBytes;
  const even = Math.ceil(size / Math.max(limits.maxCount - 2, 1));

  let target = Math.min(Math.max(partBytes, even, limits.minBytes), largest);
  for (; ; target = Math.min(Math.ceil(target * 1.25), largest)) {
    const parts = cut(options, { floor: limits.minBytes, target }, limits);
    if (parts) return parts;
    if (target === largest) break;
  }
  // Near the store's largest object, short parts can no longer be afforded.
  const parts = cut(options, { floor: Math.max(even, limits.minBytes), target }, limits);
  if (parts) return parts;
  const room = `${limits.maxCount} parts of at most ${limits.maxBytes} bytes`;
  throw new BagItError("TOO_LARGE", `${size} bytes do not fit into ${room}.`);
}
