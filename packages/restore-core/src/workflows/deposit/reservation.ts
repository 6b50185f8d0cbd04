import type { CommitTerms, ObjectChange, ReservedKey } from "../../ports/registry-writer.js";
import { ArchiveError } from "../../shared/archive-errors.js";
import { MINUTE } from "../../shared/time.js";
import type { DepositContext } from "./context.js";
import { callWriter } from "./context.js";
import type { KeyedFile } from "./send.js";
import { goesInParts } from "./send.js";

const HEARTBEAT_MS = MINUTE;

/** A running deposit's hold on the keys that it writes. While it lasts, no sweep removes them. */
export class KeyReservation {
  readonly #context: DepositContext;
  readonly #id: string;
  #keys: ReservedKey[] = [];
  #isCommitted = false;
  #stopHeartbeat = (): void => {};

  private constructor(context: DepositContext) {
    this.#context = context;
    this.#id = context.runtime.randomId();
  }

  static async begin(context: DepositContext): Promise<KeyReservation> {
    const reservation = new KeyReservation(context);
    await callWriter(context, (writer) => writer.beginDeposit(reservation.#id, context.runtime.process));
    reservation.#scheduleHeartbeat();
    return reservation;
  }

  /** Reserves each file's key in every writable store. Call it before the first byte is written. */
  async add(files: readonly KeyedFile[]): Promise<void> {
    const stores = Object.keys(this.#context.writable);
    const keys = files.flatMap(({ file, key }) =>
      stores.map((store) => ({ store, key, multipart: goesInParts(file) })),
    );
    this.#keys = this.#keys.concat(keys);
    await callWriter(this.#context, (writer) => writer.reserveKeys(this.#id, keys));
  }

  /** Records the change, and with it the keys. False if the object has another revision by now. */
  async commit(change: ObjectChange, terms: Omit<CommitTerms, "id" | "deposit">): Promise<boolean> {
    const id = this.#context.runtime.randomId();
    const result = await callWriter(this.#context, (writer) =>
      writer.commit(change, { ...terms, id, deposit: this.#id }),
    );
    if (result === "abandoned")
      throw new ArchiveError("ABANDONED", "The deposit was paused for too long. Run it again.");
    this.#isCommitted = result === "committed";
    return this.#isCommitted;
  }

  /** Keys that were not committed may now be removed. */
  async end(): Promise<void> {
    this.#stopHeartbeat();
    if (this.#isCommitted) return;
    // The deposit's own failure is the one to report. A later sweep ends it, once this process has gone.
    await this.#context.writer.endDeposit(this.#id, this.#keys).catch(() => {});
  }

  #scheduleHeartbeat(): void {
    this.#stopHeartbeat = this.#context.runtime.setTimer(HEARTBEAT_MS, () => {
      this.#scheduleHeartbeat();
      // If the fault lasts, the deposit meets it when it commits, and reports it there.
      this.#context.writer.renewDeposit(this.#id).catch(() => {});
    });
  }
}
