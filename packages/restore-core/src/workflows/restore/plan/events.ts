import type { PremisEvent } from "../../../ports/registry.js";
import { MiB } from "../../../shared/bytes.js";
import type { SpoolWriter } from "../../../shared/state/spool.js";

/** Events become text in small batches, so that few of them live long enough to burden the collector. */
const EVENTS_PER_BATCH = 100;
const CHUNK_BYTES = 4 * MiB;
/** Most bags have few events, so the first chunk starts this small and doubles up to `CHUNK_BYTES`. */
const FIRST_BUFFER_BYTES = 16 * 1024;

const encoder = new TextEncoder();

export const eventChunkName = (index: number): string => `events-${index}`;

// Registries return a record's events in no set order, and the same records must give the same bytes.
function byTime(a: PremisEvent, b: PremisEvent): number {
  const later = a.date_time === b.date_time ? 0 : Date.parse(a.date_time) - Date.parse(b.date_time);
  return later || (a.identifier < b.identifier ? -1 : 1);
}

/** Writes `PremisEvents.json`, one JSON array, to the spool in chunks. */
export class EventWriter {
  readonly #spool: SpoolWriter;
  readonly #chunkSizes: number[] = [];
  #batch: PremisEvent[] = [];
  #isEmpty = true;
  #chunk = new Uint8Array(FIRST_BUFFER_BYTES);
  #filled = 0;

  constructor(spool: SpoolWriter) {
    this.#spool = spool;
  }

  /** Adds the events of one object or file, oldest first. */
  async add(events: readonly PremisEvent[]): Promise<void> {
    for (const event of events.toSorted(byTime)) {
      if (this.#batch.push(event) === EVENTS_PER_BATCH) await this.#writeBatch();
    }
  }

  async finish(): Promise<{ size: number; chunkSizes: number[] }> {
    if (this.#batch.length > 0) await this.#writeBatch();
    await this.#write(this.#isEmpty ? "[]\n" : "\n]\n");
    await this.#save(this.#chunk.slice(0, this.#filled));
    return { size: this.#chunkSizes.reduce((sum, size) => sum + size), chunkSizes: this.#chunkSizes };
  }

  async #writeBatch(): Promise<void> {
    const array = JSON.stringify(this.#batch, null, 2);
    await this.#write(this.#isEmpty ? "[" : ",");
    await this.#write(array.slice("[".length, -"\n]".length));
    this.#batch = [];
    this.#isEmpty = false;
  }

  async #write(text: string): Promise<void> {
    const { read, written } = encoder.encodeInto(text, this.#chunk.subarray(this.#filled));
    this.#filled += written;
    if (read === text.length) return;
    const full = this.#chunk.subarray(0, this.#filled);
    if (this.#chunk.length < CHUNK_BYTES) {
      this.#chunk = new Uint8Array(2 * this.#chunk.length);
      this.#chunk.set(full);
    } else {
      await this.#save(full);
      this.#chunk = new Uint8Array(CHUNK_BYTES);
      this.#filled = 0;
    }
    await this.#write(text.slice(read));
  }

  #save(chunk: Uint8Array): Promise<void> {
    return this.#spool.add(eventChunkName(this.#chunkSizes.push(chunk.length) - 1), chunk);
  }
}
