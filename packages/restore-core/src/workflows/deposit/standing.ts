// How an object's record stands to its inventories, and what may be done with it therefore.

import { printable } from "@bagback/bagit-stream";
import type { ObjectHistory, VersionRecord } from "../../ports/history.js";
import { headsIn, numberIn } from "./inventory/format.js";
import type { InventoryReader } from "./inventory/reader.js";

/** An object's record, beside a listing of its heads that was made afterwards. */
export class Standing {
  readonly identifier: string;
  readonly history: ObjectHistory | undefined;
  readonly reader: InventoryReader;
  readonly latest: VersionRecord | undefined;
  /** The heads in the stores that the record lacks, and that no deposit has superseded. */
  readonly #unapplied: string[];
  /** The heads that share a number with another, and that no deposit has superseded. */
  readonly #rivals: string[];

  constructor(identifier: string, history: ObjectHistory | undefined, reader: InventoryReader) {
    const versions = history?.versions ?? [];
    const known = new Set(versions.map(({ head }) => head));
    const settled = new Set(versions.flatMap(({ settles }) => settles));
    const all = [...new Set([...known, ...reader.heads.keys()])];
    const counts = new Map<number, number>();
    for (const name of all) counts.set(numberIn(name), (counts.get(numberIn(name)) ?? 0) + 1);
    this.identifier = identifier;
    this.history = history;
    this.reader = reader;
    this.latest = versions.at(-1);
    this.#unapplied = all.filter((name) => !known.has(name) && !settled.has(name));
    this.#rivals = all.filter((name) => counts.get(numberIn(name)) !== 1 && !settled.has(name));
  }

  /** Whether the record has a change that no inventory describes. */
  get lacksInventory(): boolean {
    return this.history !== undefined && this.history.revision !== this.latest?.id;
  }

  /** The heads that the next deposit supersedes. */
  get inDoubt(): string[] {
    return [...new Set([...this.#unapplied, ...this.#rivals])].sort();
  }

  get nextNumber(): number {
    return (
      [...this.reader.heads.keys()].reduce(
        (most, name) => Math.max(most, numberIn(name)),
        this.latest?.number ?? 0,
      ) + 1
    );
  }

  /** Why the record may not be the current version, if so. */
  get staleness(): string | undefined {
    const newer = this.#unapplied.find((name) => numberIn(name) >= numberIn(this.latest?.head ?? "0"));
    if (newer === undefined) return undefined;
    const fact = `The stores have a version of ${printable(this.identifier)} that the database cannot take in, ${headsIn(this.reader.folder)}${newer}.`;
    const advice = this.lacksInventory
      ? 'Run "bagback clean", which compares the two.'
      : "Put back or thaw its inventory, or deposit the bag again.";
    const doubt =
      this.lossOfInventory &&
      "The stores lack the version on record, too. If the database is another archive's, put the right one back.";
    return [fact, ...this.reader.problems, ...(doubt ? [doubt] : []), advice].join(" ");
  }

  /** Says so if the object has two histories. */
  get rivalry(): string | undefined {
    if (this.#rivals.length === 0) return undefined;
    const numbers = (this.history?.versions ?? [])
      .filter(({ head }) => this.#rivals.includes(head))
      .map(({ number }) => number);
    const fact = `${printable(this.identifier)} has two histories, as when two archives deposit it into the same store (see version ${numbers.join(" and ")}).`;
    return `${fact} Both are kept. Compare them with "bagback restore --as-of", then deposit the right bag with --replace.`;
  }

  /** Why nothing of this object may be removed, if so. */
  get objectionToRemoval(): string | undefined {
    return this.lossOfInventory ?? this.staleness ?? this.rivalry;
  }

  /** Says so if the record's latest version is in no store's listing. */
  get lossOfInventory(): string | undefined {
    const { latest, reader } = this;
    if (!latest || reader.heads.has(latest.head)) return undefined;
    const fact = `No store has the inventory of version ${latest.number} of ${printable(this.identifier)}, ${headsIn(reader.folder)}${latest.head}.`;
    return `${fact} Check that the stores are the right ones, and put it back or deposit the bag again.`;
  }
}
