import type { OutboxEntry, OutboxQuery, OutboxStore } from "./types.js";

/** An {@link OutboxStore} that lasts as long as the process, for tests. */
export class MemoryOutbox implements OutboxStore {
  readonly #entries = new Map<string, OutboxEntry>();

  async add(entry: OutboxEntry): Promise<void> {
    if (!this.#entries.has(entry.id)) this.#entries.set(entry.id, structuredClone(entry));
  }

  async get(id: string): Promise<OutboxEntry | undefined> {
    return structuredClone(this.#entries.get(id));
  }

  async list({ type, status, dueBy = Infinity, limit }: OutboxQuery = {}): Promise<OutboxEntry[]> {
    const matches = (entry: OutboxEntry): boolean =>
      entry.type === (type ?? entry.type) &&
      entry.status === (status ?? entry.status) &&
      entry.dueAt <= dueBy;
    return structuredClone([...this.#entries.values()].filter(matches).slice(0, limit));
  }

  async update(entry: OutboxEntry): Promise<void> {
    const stored = this.#entries.get(entry.id);
    if (stored && stored.status !== "delivered") this.#entries.set(entry.id, structuredClone(entry));
  }
}
