import { SECOND } from "../../shared/time.js";
import { peekJob } from "../restore/clean.js";
import type { WorkerConfig } from "./config.js";
import { isRestoreItem, jobKeyOf, type RestoreItem } from "./items.js";

// Each thawed file sends an event, so the list of waiting items is cached for this long.
const FRESH_FOR_MS = 5 * SECOND;

interface Waiter {
  item: RestoreItem;
  /** The key of the object that it waits on. */
  sentinel: string;
}

/**
 * Wakes the items that are polling a thawed object. A missed event only delays them until their next
 * poll.
 */
export class ThawEvents {
  readonly #config: WorkerConfig;
  #waiters: Waiter[] = [];
  #readAt = -Infinity;

  constructor(config: WorkerConfig) {
    this.#config = config;
  }

  async thawed(key: string, signal: AbortSignal | undefined): Promise<string[]> {
    const { queue, topics, runtime } = this.#config;
    if (runtime.now() - this.#readAt > FRESH_FOR_MS) await this.#read(signal);
    // The event names the key in its bucket, where a store's prefix comes first.
    const woken = this.#waiters.filter(({ sentinel }) => key === sentinel || key.endsWith(`/${sentinel}`));
    for (const { item } of woken) await queue.send(topics[item.action], item.id, { signal });
    return woken.map(({ item }) => item.id);
  }

  async #read(signal: AbortSignal | undefined): Promise<void> {
    const { workItems, state, runtime } = this.#config;
    const waiters: Waiter[] = [];
    for await (const item of workItems.listOpenItems({ signal })) {
      const record = await peekJob({ ...this.#config, clock: runtime, signal }, state, jobKeyOf(item));
      const sentinel = record?.value.thaw?.sentinel.key;
      if (sentinel !== undefined && isRestoreItem(item)) waiters.push({ item, sentinel });
    }
    this.#waiters = waiters;
    this.#readAt = runtime.now();
  }
}
