import { isPassing, isStorageError, StorageError, tolerating } from "../../ports/errors.js";
import type { PreservationCall } from "../../ports/snapshot/preservation.js";
import type { ProvenFile } from "../../ports/snapshot/records.js";
import type { ThawOptions } from "../../ports/storage.js";
import { Mismatch } from "../../shared/copy/mismatch.js";
import type { IoContext, ObjectAddress } from "../../shared/copy/reading.js";
import { quoted } from "../../shared/text.js";
import { callStore } from "../../shared/watchdog.js";
import { ItemErrors } from "./item-errors.js";
import { copyVerified, findDamage, within } from "./objects.js";

/** Where one node keeps a bag. */
export type NodeCopy = ObjectAddress & { node: string };

/** Fetches a bag's files from whichever node has each whole, and remembers how the nodes fared. */
export class Retrieval {
  readonly #copies: NodeCopy[];
  readonly #thaw: Omit<ThawOptions, "signal">;
  readonly #lost = new ItemErrors();
  readonly #bad = new Map<string, { count: number; first: string }>();
  /** Nodes that have outlasted our patience, and so are tried last. */
  readonly #down = new Set<NodeCopy>();
  #thawing: NodeCopy | undefined;

  constructor(copies: NodeCopy[], thaw: Omit<ThawOptions, "signal">) {
    this.#copies = copies;
    this.#thaw = thaw;
  }

  /** Whether every file so far has arrived. */
  get isWhole(): boolean {
    return this.#lost.count === 0 && !this.#thawing;
  }

  async fetch(io: IoContext, file: ProvenFile, to: ObjectAddress): Promise<void> {
    const problems: string[] = [];
    let cold: NodeCopy | undefined;
    let outage: unknown;
    for (const copy of this.#copies.toSorted((a, b) => +this.#down.has(a) - +this.#down.has(b))) {
      const from = within(copy, file.path);
      try {
        return await copyVerified(this.#down.has(copy) ? { ...io, patienceMs: 0 } : io, from, to, file);
      } catch (error) {
        if (!(error instanceof Mismatch || error instanceof StorageError)) throw error;
        if (isStorageError(error, "COLD")) {
          cold ??= copy;
          continue;
        }
        // A node that reads well is not to blame: bridge storage is.
        const isDoubtful = error instanceof StorageError && error.code !== "NOT_FOUND";
        if (isDoubtful && !(await findDamage({ ...io, patienceMs: 0 }, from, file).catch(() => true)))
          throw error;
        if (isPassing(error)) {
          outage = error;
          this.#down.add(copy);
        }
        problems.push(`${copy.node}: ${error.message}`);
        this.#noteFailure(copy.node, `${quoted(file.path)}: ${error.message}`);
      }
    }
    if (cold?.backend.thaw) {
      this.#thawing = cold;
      await this.thawIfNeeded(io, file);
    } else if (outage) throw outage;
    else this.#lost.add(file.path, problems.join(" "));
  }

  /** If files are thawing, has this one thaw with them. */
  async thawIfNeeded(io: IoContext, file: ProvenFile): Promise<void> {
    if (!this.#thawing) return;
    const { backend, key } = within(this.#thawing, file.path);
    await callStore(io, async (options) => backend.thaw?.(key, { ...this.#thaw, ...options })).catch(
      tolerating("NOT_FOUND"),
    );
  }

  /** Tells of the nodes that need repair, and throws if some file is on none. */
  report({ warn }: PreservationCall): void {
    for (const [node, { count, first }] of this.#bad) {
      warn(
        `The node ${node} could not supply ${count === 1 ? "1 file," : `${count} files, such as`} ${first}`,
      );
    }
    this.#lost.throwIfAny("DAMAGED", "No node has a good copy of these files");
  }

  #noteFailure(node: string, problem: string): void {
    const { count = 0, first = problem } = this.#bad.get(node) ?? {};
    this.#bad.set(node, { count: count + 1, first });
  }
}
