import { isPassing, isStorageError, tolerating } from "../../ports/errors.js";
import { silentLog } from "../../ports/runtime.js";
import type { PreservationCall } from "../../ports/snapshot/preservation.js";
import type { ProvenFile } from "../../ports/snapshot/records.js";
import type { ThawOptions } from "../../ports/storage.js";
import type { IoContext, ObjectAddress } from "../../shared/copy/reading.js";
import { copyWithFallback } from "../../shared/replicas/copy-with-fallback.js";
import { quoted } from "../../shared/text.js";
import { callStore } from "../../shared/watchdog.js";
import type { NodeCopy } from "./bag/node-bag.js";
import { ItemErrors } from "./item-errors.js";
import { digestsOf, within } from "./objects.js";

/** Fetches a bag's files from whichever node has each whole, and remembers how the nodes fared. */
export class Retrieval {
  readonly #copies: NodeCopy[];
  readonly #thaw: Omit<ThawOptions, "signal">;
  readonly #lost = new ItemErrors();
  readonly #bad = new Map<string, { count: number; first: string }>();
  readonly #downNodes = new Set<string>();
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
    const { path, size } = file;
    const stores = Object.fromEntries(this.#copies.map(({ node, backend }) => [node, backend]));
    const copies = this.#copies.map((copy) => ({ store: copy.node, key: within(copy, path).key }));
    // Bad copies are not logged one by one, since `report` gives one warning for each node.
    const context = { ...io, stores, log: silentLog, downStores: this.#downNodes };
    const { copied, failed } = await copyWithFallback(
      context,
      { path, size, digests: digestsOf(file), copies },
      to,
    );
    const faulty = failed.filter(({ error }) => !isStorageError(error, "COLD"));
    for (const { source, error } of faulty)
      this.#noteFailure(source.store, `${quoted(path)}: ${error.message}`);
    if (copied) return;

    // A cold node is thawed even while another is down, so that a lost node cannot block the restoration.
    const cold = failed.find(({ error }) => isStorageError(error, "COLD"))?.source;
    if (cold?.backend.thaw) {
      this.#thawing = this.#copies.find(({ node }) => node === cold.store);
      return this.thawIfNeeded(io, file);
    }
    const outage = faulty.findLast(({ error }) => isPassing(error));
    if (outage) throw outage.error;
    this.#lost.add(path, faulty.map(({ source, error }) => `${source.store}: ${error.message}`).join(" "));
  }

  /** If other files are being thawed, requests a thaw of this one on the same node. */
  async thawIfNeeded(io: IoContext, file: ProvenFile): Promise<void> {
    if (!this.#thawing) return;
    const { backend, key } = within(this.#thawing, file.path);
    await callStore(io, async (options) => backend.thaw?.(key, { ...this.#thaw, ...options })).catch(
      tolerating("NOT_FOUND"),
    );
  }

  /** Warns of each node that needs repair, and throws if no node had a good copy of some file. */
  report({ warn }: PreservationCall, { backend, key }: ObjectAddress): void {
    for (const [node, { count, first }] of this.#bad) {
      warn(
        `The node ${node} could not supply ${count === 1 ? "1 file," : `${count} files, such as`} ${first}`,
      );
    }
    const intact = `Nothing was delivered. The files that were retrieved intact are in ${backend.url(`${key}data/`)} until the restore is cancelled.`;
    this.#lost.throwIfAny("DAMAGED", `${intact} No node has a good copy of these files`);
  }

  #noteFailure(node: string, problem: string): void {
    const { count = 0, first = problem } = this.#bad.get(node) ?? {};
    this.#bad.set(node, { count: count + 1, first });
  }
}
