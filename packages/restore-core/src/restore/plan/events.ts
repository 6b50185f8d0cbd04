import type { PremisEvent } from "../../ports/registry.js";
import type { SpoolWriter } from "../../state/spool.js";
import { concat, utf8 } from "../../support/bytes.js";

const EVENTS_PER_CHUNK = 2000;

export const eventChunkName = (index: number): string => `events-${index}`;

// Registries return a record's events in no set order, and the same records must give the same bytes.
function byTime(a: PremisEvent, b: PremisEvent): number {
  return Date.parse(a.date_time) - Date.parse(b.date_time) || (a.identifier < b.identifier ? -1 : 1);
}

/** Writes `PremisEvents.json`, one JSON array, to the spool in chunks. */
export class EventWriter {
  readonly #spool: SpoolWriter;
  readonly #chunkSizes: number[] = [];
  #events: PremisEvent[] = [];

  constructor(spool: SpoolWriter) {
    this.#spool = spool;
  }

  /** Adds the events of one object or file, oldest first. */
  async add(events: readonly PremisEvent[]): Promise<void> {
    for (const event of events.toSorted(byTime)) {
      if (this.#events.length === EVENTS_PER_CHUNK) await this.#writeChunk({ isLast: false });
      this.#events.push(event);
    }
  }

  async finish(): Promise<{ size: number; chunkSizes: number[] }> {
    await this.#writeChunk({ isLast: true });
    return { size: this.#chunkSizes.reduce((sum, size) => sum + size), chunkSizes: this.#chunkSizes };
  }

  async #writeChunk({ isLast }: { isLast: boolean }): Promise<void> {
    // Each chunk is an array with its brackets changed. Doing that to the bytes spares two copies of the text.
    const array = utf8(JSON.stringify(this.#events, null, 2));
    if (this.#chunkSizes.length > 0) array[0] = ",".charCodeAt(0);
    const bytes = isLast ? concat([array, utf8("\n")]) : array.subarray(0, -"\n]".length);
    this.#events = [];
    await this.#spool.add(eventChunkName(this.#chunkSizes.push(bytes.length) - 1), bytes);
  }
}
