/** Something to tell another system. */
export interface OutboxMessage<Body = unknown> {
  /** Derive it from the cause. A second message with the same id is dropped. */
  id: string;
  /** Chooses the sender. */
  type: string;
  /** JSON-safe, and free of secrets. */
  body: Body;
}

/** A message, and how its delivery stands. */
export interface OutboxEntry<Body = unknown> extends OutboxMessage<Body> {
  /** A `refused` message is not tried again unless someone asks. */
  status: "waiting" | "delivered" | "refused";
  createdAt: number;
  attempts: number;
  /** When a waiting message is next tried. */
  dueAt: number;
  deliveredAt?: number;
  /** Why the last try failed, or what the receiver answered. */
  note?: string;
}

/** Which entries to list. */
export interface OutboxQuery {
  type?: string;
  status?: OutboxEntry["status"];
  /** Only those due at this time or before. */
  dueBy?: number;
  limit?: number;
}

/** Keeps messages durably. */
export interface OutboxStore {
  /** Does nothing if the id is taken. */
  add(entry: OutboxEntry): Promise<void>;
  get(id: string): Promise<OutboxEntry | undefined>;
  /** In the order they were added. */
  list(query?: OutboxQuery): Promise<OutboxEntry[]>;
  /** Replaces an entry, unless it is stored as delivered. */
  update(entry: OutboxEntry): Promise<void>;
}

/**
 * Delivers one message, and may resolve to the receiver's answer. If it throws, the message is tried
 * again later, unless the error is a {@link BagbackError} with the code `REJECTED`.
 */
export type Sender<Body = never> = (
  message: OutboxMessage<Body>,
  options: { signal: AbortSignal },
) => Promise<string | undefined>;
