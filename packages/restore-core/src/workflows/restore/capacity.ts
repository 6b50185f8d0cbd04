import { BufferPool } from "../../shared/buffer-pool.js";
import { type Slots, slots } from "../../shared/concurrency.js";
import { requirePositive } from "../../shared/settings/tuning.js";

const LARGEST_BLOCK_BYTES = 512 * 1024;
const LEAST_BLOCKS_IN_A_WINDOW = 16;

/** How much a process does at once. */
export interface CapacityOptions {
  /** Parts being written, or large files being checked. Default 4. */
  parts?: number;
  /** Small reads in flight. Default 128. */
  reads?: number;
  /** The memory for files fetched ahead of their turn. Default 32 MiB. */
  memoryBytes?: number;
}

/** Limits that all the restores given this object share. */
export class Capacity {
  readonly parts: number;
  readonly reads: number;
  /** Each part's share of the memory. */
  readonly windowBytes: number;
  /**
   * Runs a task when one of the part slots is free.
   * @internal
   */
  readonly inPartSlot: Slots;
  /**
   * Runs a task when one of the read slots is free.
   * @internal
   */
  readonly inReadSlot: Slots;
  /**
   * The buffers of the read-ahead windows.
   * @internal
   */
  readonly blocks: BufferPool;

  constructor({ parts = 4, reads = 128, memoryBytes = 32 * 1024 * 1024 }: CapacityOptions = {}) {
    requirePositive({ parts, reads, memoryBytes });
    this.parts = parts;
    this.reads = reads;
    this.windowBytes = Math.ceil(memoryBytes / parts);
    this.inPartSlot = slots(parts);
    this.inReadSlot = slots(reads);
    this.blocks = new BufferPool({
      size: Math.min(Math.ceil(this.windowBytes / LEAST_BLOCKS_IN_A_WINDOW), LARGEST_BLOCK_BYTES),
      spareBytes: memoryBytes,
    });
  }
}

/** Whether a file is small enough to be fetched whole, ahead of its turn. */
export function isSmall(capacity: Capacity, { size }: { size: number }): boolean {
  return size <= capacity.windowBytes / 2;
}
