import { StorageError } from "../../../ports/errors.js";
import { forEach } from "../../../shared/concurrency.js";
import type { RestoreContext } from "../context.js";
import { auditDamage } from "../copies/audit.js";
import { FileCold, FileDamaged, Ledger } from "../copies/choice.js";
import { type Candidate, warmUp } from "../copies/thaw.js";
import type { Run } from "../plan/plan.js";
import { bytesOf } from "./checkpoints.js";
import { RunWriter, type Target } from "./run-writer.js";

/** How often a file may be found cold although its store calls it warm. */
export const MOST_THAW_ROUNDS = 3;

/** The error for files that stay cold round after round. */
export function stillCold(cause: FileCold): StorageError {
  return new StorageError("UNAVAILABLE", `${cause.message} Its store reports it as thawed.`, { cause });
}

/** The unfinished runs of one call, and what it has learned about their copies. */
class Filling {
  readonly #context: RestoreContext;
  readonly #target: Target;
  readonly #writers = new Map<Run, RunWriter>();

  constructor(context: RestoreContext, target: Target) {
    this.#context = context;
    this.#target = target;
  }

  /** Writes every run that can be, and thaws for those that cannot. */
  async write(runs: readonly Run[]): Promise<void> {
    const { capacity, signal } = this.#context;
    const { checkpoints, onSaved } = this.#target;
    for (let round = 1; ; round++) {
      const unfinished = runs.filter((run) => !checkpoints.isDone(run));
      const blocked = new Map<Run, FileCold>();
      await forEach(unfinished, { width: capacity.parts, signal }, async (run, signal) => {
        const writer = new RunWriter({ ...this.#context, signal }, this.#target, run);
        this.#writers.set(run, writer);
        try {
          await writer.write();
          this.#writers.delete(run);
        } catch (error) {
          if (!(error instanceof FileCold)) throw error;
          await writer.saveFaults();
          blocked.set(run, error);
        }
      });
      const [cold] = blocked.values();
      if (!cold) return;
      if (round > MOST_THAW_ROUNDS) throw stillCold(cold);
      await warmUp(this.#context, this.candidates([...blocked.keys()]), onSaved);
      showCopying(this.#context, this.#target);
    }
  }

  async *candidates(runs: readonly Run[]): AsyncGenerator<Candidate> {
    const { plan, checkpoints } = this.#target;
    for (const run of runs) {
      if (checkpoints.isDone(run)) continue;
      const ledger = this.#writers.get(run)?.ledger ?? new Ledger(checkpoints.of(run).faults);
      for await (const file of plan.filesOf(run)) yield { file, ledger };
    }
  }
}

function showCopying({ meter }: RestoreContext, { plan, checkpoints }: Target): void {
  const { runs, size, files } = plan.outline;
  meter.begin("copying", {
    bytesDone: runs.reduce((sum, run) => sum + bytesOf(run, checkpoints.of(run)), 0),
    filesDone: runs.reduce((sum, run) => sum + checkpoints.of(run).files, 0),
    bytesTotal: size,
    filesTotal: files,
  });
}

/**
 * Writes the unfinished ones among these runs, whose checkpoints must be loaded. Throws
 * `Thawing` if some must wait, and `DamageError` with every damaged file among them.
 */
export async function fill(context: RestoreContext, target: Target, runs: readonly Run[]): Promise<void> {
  const last = target.plan.outline.runs.at(-1);
  const filling = new Filling(context, target);
  showCopying(context, target);
  try {
    await filling.write(runs.filter((run) => run !== last));
    await filling.write(runs.filter((run) => run === last));
  } catch (error) {
    if (!(error instanceof FileDamaged)) throw error;
    throw await auditDamage(context, error.file, filling.candidates(runs));
  }
}
