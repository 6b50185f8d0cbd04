import { S3_PART_LIMITS } from "@bagback/bagit-stream";
import { StorageError } from "../../ports/errors.js";
import type { BadCopy, DamagedFile } from "../../ports/restore-results.js";
import { requireGiven } from "../../shared/settings/tuning.js";
import { byPath } from "../../shared/text.js";
import { createContext, type RestoreContext } from "./context.js";
import { badCopiesIn, FileCold, FileDamaged, Ledger } from "./copies/choice.js";
import { readProven } from "./copies/prove.js";
import type { StoredFile } from "./copies/stored-file.js";
import { Stopping } from "./job/stopping.js";
import type { PreviewOptions } from "./options.js";
import type { Draft } from "./plan/bag-planner.js";
import { hasShifted, lookUp } from "./subject.js";

const MOST_LISTINGS = 4;

/** A plan that was made and not saved. */
export interface Rehearsal {
  context: RestoreContext;
  draft: Draft;
  defaultKey: string;
  files: StoredFile[];
  ledger: Ledger;
  /** The tag files that planning needs, and could not read. */
  unread: string[];
}

async function plan(context: RestoreContext, options: PreviewOptions): Promise<Rehearsal> {
  const subject = await lookUp(context, options);
  const [files, unread, ledger] = [[] as StoredFile[], [] as string[], new Ledger()];
  context.meter.begin("planning", subject.totals);
  const draft = await subject.plan({
    spool: { async add() {} },
    limits: S3_PART_LIMITS,
    partBytes: context.partBytes,
    inspect: (file) => void files.push(file),
    async read(file) {
      try {
        return await readProven(context, file, ledger);
      } catch (error) {
        if (!(error instanceof FileCold || error instanceof FileDamaged || error instanceof StorageError))
          throw error;
        unread.push(file.path);
        return undefined;
      }
    },
  });
  return { context, draft, defaultKey: subject.defaultKey, files, ledger, unread };
}

/** Plans a restore without writing anything, and hands the plan to `use`. */
export async function rehearse<T>(
  options: PreviewOptions,
  use: (rehearsal: Rehearsal) => Promise<T>,
): Promise<T> {
  requireGiven(options, ["kind", "identifier", "registry", "stores", "runtime"]);
  const stopping = new Stopping(options.runtime, { cancel: [options.signal], suspend: [] });
  try {
    const context = createContext(options, stopping.work.signal);
    for (let listings = 1; ; listings++) {
      try {
        return await use(await plan(context, options));
      } catch (error) {
        if (!hasShifted(error) || listings === MOST_LISTINGS) throw error;
      }
    }
  } catch (error) {
    throw stopping.explain(error);
  } finally {
    stopping.close();
  }
}

/** The damaged files, and the bad copies of all the others, each in order of path. */
export function harmFound(
  damaged: DamagedFile[],
  ledger: Ledger,
): { damaged: DamagedFile[]; badCopies: BadCopy[] } {
  const lost = new Set(damaged.map(({ path }) => path));
  const badCopies = badCopiesIn(ledger.faults).filter(({ path }) => !lost.has(path));
  return { damaged: damaged.sort(byPath), badCopies: badCopies.sort(byPath) };
}
