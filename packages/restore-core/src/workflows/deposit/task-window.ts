import { Scope } from "../../shared/abort.js";

/** Tasks that run side by side, bounded in number and in the bytes that they hold. One failure aborts all. */
export class TaskWindow extends Scope {
  readonly #running = new Set<Promise<void>>();
  readonly #most: { tasks: number; bytes: number };
  #bytes = 0;
  #onEnded = (): void => {};

  constructor(most: { tasks: number; bytes: number }, signal: AbortSignal | undefined) {
    super(signal);
    this.#most = most;
  }

  /** Starts a task, and resolves once there is room for another. One caller at a time. */
  async add(bytes: number, task: () => Promise<void>): Promise<void> {
    this.signal.throwIfAborted();
    this.#bytes += bytes;
    const ended: Promise<void> = task()
      .catch((error) => this.abort(error))
      .then(() => {
        this.#bytes -= bytes;
        this.#running.delete(ended);
        this.#onEnded();
      });
    this.#running.add(ended);
    while (this.#running.size >= this.#most.tasks || this.#bytes >= this.#most.bytes) {
      await new Promise<void>((resolve) => (this.#onEnded = resolve));
    }
  }

  /** Waits for every task, and throws the first failure. */
  async drain(): Promise<void> {
    await Promise.all(this.#running);
    this.close();
    this.signal.throwIfAborted();
  }
}
