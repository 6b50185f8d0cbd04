import type { ContentSlice, Digests } from "@bagback/bagit-stream";
import { isPassing, StorageError } from "../../../ports/errors.js";
import type { MultipartUploads, PartPlace, PartReceipt, Upload } from "../../../ports/storage.js";
import { GiB } from "../../../shared/bytes.js";
import { awaitedLater } from "../../../shared/concurrency.js";
import { Backoff } from "../../../shared/retry.js";
import { StaleWork } from "../../../shared/state/spool.js";
import { Watchdog } from "../../../shared/watchdog.js";
import type { RestoreContext } from "../context.js";
import { CopyChoice, Ledger } from "../copies/choice.js";
import { type Entry, fileOf, lengthOf, type Plan, type Run } from "../plan/plan.js";
import { bytesOf, type Checkpoints, type Cursor, isDone, joinDigests, startOfRun } from "./checkpoints.js";
import { generatedBytes } from "./generated.js";
import { OpenEntry, Redo } from "./open-entry.js";
import { readAhead } from "./read-ahead.js";

/** The upload that a plan is poured into. */
export interface Target {
  plan: Plan;
  checkpoints: Checkpoints;
  uploads: MultipartUploads;
  upload: Upload;
  /** Every file that spans parts saves its place, whatever its size. */
  wary: boolean;
  /** Hears that work was saved which no crash can take back. */
  onSaved(): void;
}

const PART_ENDED = new Error("The part has ended.");

const copyOf = (cursor: Cursor): Cursor => ({
  ...cursor,
  receipts: [...cursor.receipts],
  digests: [...cursor.digests],
});

/**
 * Writes the parts of one run, in order. The bytes sent are always the bytes hashed: after any
 * fault, parts and hashes go back together to the last point that both can carry on from.
 */
export class RunWriter {
  readonly ledger: Ledger;
  readonly #context: RestoreContext;
  readonly #target: Target;
  readonly #run: Run;
  readonly #choices = new Map<number, CopyChoice>();
  #safe: Cursor;
  #live: Cursor;
  #open: OpenEntry | undefined;
  #wary: boolean;
  /** The run's bytes that the meter has been told of. */
  #counted: number;
  #saving: Promise<void> = Promise.resolve();

  constructor(context: RestoreContext, target: Target, run: Run) {
    const { faults, ...cursor } = target.checkpoints.of(run);
    this.#context = context;
    this.#target = target;
    this.#run = run;
    this.ledger = new Ledger(faults);
    this.#safe = cursor;
    this.#live = copyOf(cursor);
    this.#wary = target.wary;
    this.#counted = bytesOf(run, cursor);
  }

  async write(): Promise<void> {
    const { capacity, signal } = this.#context;
    const backoff = new Backoff(this.#context);
    try {
      while (!isDone(this.#run, this.#live)) {
        const part = this.#run.parts[this.#live.receipts.length] as PartPlace;
        const outcome = await capacity.inPartSlot(signal, () => this.#send(part));
        if (outcome instanceof Error) {
          await this.#recover(outcome, backoff);
          continue;
        }
        this.#live.receipts.push(outcome);
        if (this.#open && !this.#open.resumable) continue;
        this.#live.open = await this.#open?.save();
        this.#safe = copyOf(this.#live);
        await this.#checkpoint(true);
        backoff.reset();
      }
      await this.#saving;
    } finally {
      this.#rewind();
      await Promise.allSettled([this.#saving]);
    }
  }

  /** Saves what was learned about bad copies, so that the next try need not learn it again. */
  async saveFaults(): Promise<void> {
    if (this.ledger.faults.length === 0) return;
    await this.#checkpoint(false);
    await this.#saving;
  }

  /** The part's receipt, or a fault after which it is worth sending again. */
  async #send(part: PartPlace): Promise<PartReceipt | Redo | StorageError> {
    const { uploads, upload } = this.#target;
    const watchdog = new Watchdog(this.#context);
    const seen: { ended?: true; sourceFailed?: true } = {};
    const body = this.#body(part, watchdog, seen);
    try {
      const receipt = await uploads.writePart(upload, part, body, { signal: watchdog.signal });
      if (seen.ended) return receipt;
      throw new StorageError("REJECTED", "The store took a part without reading it to its end.");
    } catch (error) {
      // A source has had its own share of patience already.
      if (error instanceof Redo || (isPassing(error) && !seen.sourceFailed))
        return error as Redo | StorageError;
      throw error;
    } finally {
      if (!seen.ended) watchdog.abort(PART_ENDED);
      await body.return();
      watchdog.close();
    }
  }

  async *#body(
    part: PartPlace,
    watchdog: Watchdog,
    seen: { ended?: true; sourceFailed?: true },
  ): AsyncGenerator<Uint8Array, void> {
    const context = { ...this.#context, signal: watchdog.signal };
    watchdog.rest();
    try {
      for await (const chunk of this.#chunks(context, part)) {
        this.#counted += chunk.length;
        context.meter.add(chunk.length);
        watchdog.arm();
        yield chunk;
        watchdog.rest();
      }
      seen.ended = true;
      // The store may need a while to make a large part durable.
      watchdog.arm(1 + (4 * lengthOf(part)) / GiB);
    } catch (error) {
      if (!watchdog.signal.aborted) seen.sourceFailed = true;
      throw error;
    }
  }

  async *#chunks(context: RestoreContext, part: PartPlace): AsyncGenerator<Uint8Array> {
    const { plan, uploads } = this.#target;
    for await (const { fetches, bytes, streamed } of readAhead(context, plan, part, this.ledger)) {
      for (const { entry, digests } of fetches) this.#complete(entry, await digests);
      if (bytes.length > 0) yield uploads.borrows ? bytes : bytes.slice();
      if (streamed) yield* this.#stream(context, streamed);
    }
  }

  async *#stream(context: RestoreContext, slice: ContentSlice<Entry>): AsyncGenerator<Uint8Array> {
    const { entry } = slice;
    const { plan, checkpoints, uploads } = this.#target;
    const saved = slice.start > 0 ? this.#live.open : undefined;
    const spans = slice.end < entry.size;
    const resumable = saved !== undefined || (spans && (this.#wary || entry.size > context.checkpointBytes));
    this.#open ??= await OpenEntry.start(context, plan, entry, { resumable, saved });
    const open = this.#open;

    const choice = entry.kind === "stored" ? this.#choiceFor(entry) : undefined;
    const digestsOf = async (run: Run) =>
      run === this.#run ? this.#live.digests : checkpoints.digestsOf(run);
    let length = 0;
    for await (const chunk of choice
      ? open.read(context, choice, { ...slice, borrow: uploads.borrows })
      : generatedBytes(plan, entry, slice, digestsOf)) {
      length += chunk.length;
      await open.hash(chunk);
      yield chunk;
    }
    if (length !== lengthOf(slice))
      throw new StaleWork(`${entry.name} is not as long as it was planned to be.`);
    if (spans) return;
    this.#complete(entry, await open.finish(choice));
    this.#open = undefined;
  }

  #choiceFor(entry: Entry & { kind: "stored" }): CopyChoice {
    const choice =
      this.#choices.get(entry.index) ?? new CopyChoice(this.#context, fileOf(entry), this.ledger);
    this.#choices.set(entry.index, choice);
    return choice;
  }

  #complete(entry: Entry, digests: Digests): void {
    this.#live.digests[entry.index - this.#run.firstEntry] = joinDigests(
      this.#target.plan.outline.algorithms,
      digests,
    );
    if (entry.kind !== "stored") return;
    this.#live.files += 1;
    this.#context.meter.add(0, 1);
  }

  async #recover(fault: Error, backoff: Backoff): Promise<void> {
    this.#context.log.warn({ run: this.#run.index, reason: fault.message }, "A part must be written again.");
    if (fault instanceof Redo) {
      if (fault.entry === this.#safe.open?.entry) this.#safe = startOfRun();
      this.#rewind();
      await this.#checkpoint(false);
    } else {
      // A native hash cannot go back by one part, and the next fault may be as near.
      this.#wary = true;
      this.#rewind();
      await backoff.after(fault);
    }
  }

  #rewind(): void {
    this.#open?.discard();
    this.#open = undefined;
    const safeBytes = bytesOf(this.#run, this.#safe);
    this.#context.meter.add(safeBytes - this.#counted, this.#safe.files - this.#live.files);
    this.#counted = safeBytes;
    this.#live = copyOf(this.#safe);
  }

  /** Starts saving the safe point, while the next part is sent. */
  async #checkpoint(advanced: boolean): Promise<void> {
    await this.#saving;
    const saved = this.#target.checkpoints.save(this.#run, { ...this.#safe, faults: this.ledger.faults });
    this.#saving = awaitedLater(saved.then(() => (advanced ? this.#target.onSaved() : undefined)));
  }
}
