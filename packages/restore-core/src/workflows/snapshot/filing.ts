import { SnapshotError } from "../../ports/snapshot/errors.js";
import { accountOf, type JobRecord } from "../../ports/snapshot/records.js";
import type { CallOptions } from "../../ports/storage.js";
import { quoted } from "../../shared/text.js";
import type { SnapshotContext } from "./context.js";
import { drive, wake } from "./job.js";
import type { Notice } from "./notices.js";
import { revised } from "./run.js";

type Kind = JobRecord["kind"];
type Of<K extends Kind> = Extract<JobRecord, { kind: K }>;

/** What to change in a record, and whom to tell. Undefined leaves it as it is. */
type Decision<Job extends JobRecord> = [changes: Partial<Job>, notice?: Notice<Job>] | undefined;

/** The records that one account may see and change. A cancelled one is kept only so that its id stays used. */
export class Filing {
  protected readonly context: SnapshotContext;
  readonly #account: string | undefined;

  /** With no account, it sees all. */
  constructor(context: SnapshotContext, account?: string) {
    this.context = context;
    this.#account = account;
  }

  protected sees(account: string): boolean {
    return this.#account === undefined || this.#account === account;
  }

  protected async all<K extends Kind>(kind: K): Promise<Of<K>[]> {
    return (await this.context.catalogue.list({ kind })).filter((record) => this.#shows(record)) as Of<K>[];
  }

  protected async one<K extends Kind>(kind: K, id: string, name: string = id): Promise<Of<K>> {
    const record = /^[\w.-]+$/.test(id) ? await this.context.catalogue.get(kind, id) : undefined;
    if (record && this.#shows(record)) return record as Of<K>;
    const code = kind === "snapshot" ? "UNKNOWN_SNAPSHOT" : "UNKNOWN_RESTORATION";
    throw new SnapshotError(code, `There is no ${kind} ${quoted(name.slice(0, 255))}.`);
  }

  /** `decide` always judges the very revision that is replaced. A worker that has the job starts over. */
  protected async change<K extends Kind>(
    kind: K,
    id: string,
    decide: (was: Of<K>) => Decision<Of<K>>,
  ): Promise<Of<K>> {
    const { catalogue, runtime } = this.context;
    for (;;) {
      const was = await this.one(kind, id);
      const [changes, notice] = decide(was) ?? [];
      if (!changes) return was;
      const record = revised(was, { ...changes, worker: undefined }, runtime.now());
      if (!(await catalogue.save(record, notice?.(this.context, record)))) continue;
      if (record.wakeAt !== undefined) await wake(this.context, record);
      return record;
    }
  }

  /** Makes a space's latest job due now, if it is waiting. */
  protected async hasten<K extends Kind>(kind: K, url: string): Promise<Of<K> | undefined> {
    const latest = (await this.all(kind)).findLast(({ space }) => space.url === url);
    const wakeAt = this.context.runtime.now();
    return (
      latest &&
      this.change(kind, latest.id, (was) =>
        (was.wakeAt ?? 0) > wakeAt ? [{ wakeAt } as Partial<Of<K>>] : undefined,
      )
    );
  }

  /** Tidies up after a job that has just been cancelled. What fails now is left to the workers. */
  protected async undo<Job extends JobRecord>(record: Job, options: CallOptions): Promise<Job> {
    try {
      await drive(this.context, record, options);
      return { ...record, locked: false };
    } catch (error) {
      if (!(error instanceof SnapshotError)) throw error;
      return { ...record, warnings: [`The clean-up failed, and will be tried again. ${error.message}`] };
    }
  }

  #shows(record: JobRecord): boolean {
    return record.status !== "CANCELLED" && this.sees(accountOf(record));
  }
}
