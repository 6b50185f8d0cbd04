import { StorageError } from "../../../ports/errors.js";
import { forEach } from "../../../shared/concurrency.js";
import { FaultLog, FileColdError, FileDamagedError } from "../../../shared/replicas/choice.js";
import type { FileToCheck } from "../../../shared/replicas/locate.js";
import type { RestoreContext } from "../context.js";
import { findAllDamage } from "../copies/check.js";
import { thawFiles } from "../copies/thaw.js";
import type { Run } from "../plan/plan.js";
import { bytesOf } from "./checkpoints.js";
import { RunWriter, type UploadTarget } from "./run-writer.js";

/** How often a file may be found cold although its store calls it warm. */
export const MOST_THAW_ROUNDS = 3;

/** The error for files that stay cold round after round. */
export function stillCold(cause: FileColdError): StorageError {
  return new StorageError("UNAVAILABLE", `${cause.message} Its store reports it as thawed.`, { cause });
}

/** The unfinished runs of one call, and what it has learned about their copies. */
class UnfinishedRuns {
  readonly #context: RestoreContext;
  readonly #target: UploadTarget;
  readonly #writers = new Map<Run, RunWriter>();

  constructor(context: RestoreContext, target: UploadTarget) {
    this.#context = context;
    this.#target = target;
  }

  /** Writes the runs side by side. If some meet cold files, it requests thaws after the others are done. */
  async write(runs: readonly Run[]): Promise<void> {
    const { capacity, signal } = this.#context;
    const { checkpoints, onSaved } = this.#target;
    for (let round = 1; ; round++) {
      const unfinished = runs.filter((run) => !checkpoints.isDone(run));
      const blocked = new Map<Run, FileColdError>();
      await forEach(unfinished, { width: capacity.parts, signal }, async (run, signal) => {
        const writer = new RunWriter({ ...this.#context, signal }, this.#target, run);
        this.#writers.set(run, writer);
        try {
          await writer.write();
          this.#writers.delete(run);
        } catch (error) {
          if (!(error instanceof FileColdError)) throw error;
          await writer.saveFaults();
          blocked.set(run, error);
        }
      });
      const [cold] = blocked.values();
      if (!cold) return;
      if (round > MOST_THAW_ROUNDS) throw stillCold(cold);
      await thawFiles(this.#context, this.candidates([...blocked.keys()]), onSaved);
      showCopying(this.#context, this.#target);
    }
  }

  async *candidates(runs: readonly Run[]): AsyncGenerator<FileToCheck> {
    const { plan, checkpoints } = this.#target;
    for (const run of runs) {
      if (checkpoints.isDone(run)) continue;
      const faultLog = this.#writers.get(run)?.faultLog ?? new FaultLog(checkpoints.of(run).faults);
      for await (const file of plan.filesOf(run)) yield { file, faultLog };
    }
  }
}

function showCopying({ meter }: RestoreContext, { plan, checkpoints }: UploadTarget): void {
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
export async function fill(
  context: RestoreContext,
  target: UploadTarget,
  runs: readonly Run[],
): Promise<void> {
  const last = target.plan.outline.runs.at(-1);
  const unfinished = new UnfinishedRuns(context, target);
  showCopying(context, target);
  try {
    await unfinished.write(runs.filter((run) => run !== last));
    await unfinished.write(runs.filter((run) => run === last));
  } catch (error) {
    if (!(error instanceof FileDamagedError)) throw error;
    throw await findAllDamage(context, error.file, unfinished.candidates(runs));
  }
}
