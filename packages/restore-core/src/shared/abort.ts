// One listener serves all callbacks, since Node warns of a leak from the eleventh on.
const callbacksOf = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls `callback` when `signal` aborts, or at once if it has. The returned function withdraws it. */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (signal?.aborted) callback();
  if (!signal || signal.aborted) return () => {};
  const callbacks = callbacksOf.get(signal) ?? new Set();
  if (!callbacksOf.has(signal)) {
    callbacksOf.set(signal, callbacks);
    signal.addEventListener("abort", () => [...callbacks].map((each) => each()), { once: true });
  }
  callbacks.add(callback);
  return () => void callbacks.delete(callback);
}

/** A signal that aborts with its parents, or on its own. Close it, or the parents keep it alive. */
export class Scope {
  readonly #controller = new AbortController();
  readonly #links: (() => void)[] = [];
  readonly signal: AbortSignal = this.#controller.signal;

  constructor(parent?: AbortSignal) {
    this.follow(parent);
  }

  /** Aborts when `parent` does, by default for the same reason. */
  follow(parent: AbortSignal | undefined, reason: () => unknown = () => parent?.reason): this {
    this.#links.push(onAbort(parent, () => this.abort(reason())));
    return this;
  }

  abort(reason: unknown): void {
    this.#controller.abort(reason);
  }

  close(): void {
    for (const unlink of this.#links) unlink();
  }
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const withdraw = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(withdraw);
  });
}
