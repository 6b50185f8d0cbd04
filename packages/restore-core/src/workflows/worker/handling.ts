import type { Log } from "../../ports/runtime.js";
import type { Lease } from "../../shared/state/lease.js";
import { createContext, type RestoreContext } from "../restore/context.js";
import type { Effort } from "../restore/job/effort.js";
import type { Keeping } from "../restore/job/job.js";
import { cancellation, Stopping } from "../restore/job/stopping.js";
import type { HandleOptions } from "./options.js";
import type { Setup } from "./setup.js";

function logWith(log: Log, shared: object): Log {
  const level = (name: keyof Log) => (fields: object, message: string) =>
    log[name]({ ...shared, ...fields }, message);
  return { debug: level("debug"), info: level("info"), warn: level("warn"), error: level("error") };
}

/** The handling of one message: what its steps are given, and what stops them. */
export class Handling {
  readonly setup: Setup;
  /** For the work itself. Its signal aborts as soon as the work must stop. */
  readonly context: RestoreContext;
  /** For recording where the work stands. Its signal lasts a little longer. */
  readonly keeping: Keeping;
  readonly #options: HandleOptions;
  readonly #stopping: Stopping;

  constructor(setup: Setup, logFields: object, options: HandleOptions) {
    this.setup = setup;
    this.#options = options;
    this.#stopping = new Stopping(setup.runtime, {
      cancel: [],
      suspend: [options.suspend, options.deadline],
    });
    this.context = createContext(
      { ...setup, log: logWith(setup.log, logFields) },
      this.#stopping.work.signal,
    );
    this.keeping = { ...this.context, signal: this.#stopping.keeping.signal };
  }

  get timed(): boolean {
    return this.#options.deadline !== undefined;
  }

  get outOfTime(): boolean {
    return this.#options.deadline?.aborted === true && !this.#options.suspend?.aborted;
  }

  /** Runs `task`, which stops if the lease is lost, and then lets go of the lease. */
  async holding<T>(lease: Lease<Effort>, task: () => Promise<T>): Promise<T> {
    this.#stopping.work.follow(lease.lost);
    try {
      return await task();
    } finally {
      await lease.release().catch((err) => this.context.log.debug({ err }, "The lease is left to lapse."));
    }
  }

  cancel(): void {
    this.#stopping.work.abort(cancellation());
  }

  /** Why the work stopped, given what was caught. */
  explain(error: unknown): unknown {
    return this.#stopping.explain(error);
  }

  close(): void {
    this.#stopping.close();
  }
}
