import type { Progress } from "../../ports/restore-results.js";
import { MiB } from "../../shared/bytes.js";

/** Counts work, and reports it often enough for a progress bar. Redone work never moves it back. */
export class ProgressMeter {
  readonly #report: (progress: Progress) => void;
  #shown: Progress = { phase: "planning", bytesDone: 0, bytesTotal: 0, filesDone: 0, filesTotal: 0 };
  #bytes = 0;
  #files = 0;

  constructor(report: (progress: Progress) => void) {
    this.#report = report;
  }

  get latest(): Progress {
    return this.#shown;
  }

  /** Starts a phase. Counts that are not given start from zero. */
  begin(phase: Progress["phase"], counts: Partial<Omit<Progress, "phase">> = {}): void {
    const { bytesDone = 0, bytesTotal = 0, filesDone = 0, filesTotal = 0 } = counts;
    [this.#bytes, this.#files] = [bytesDone, filesDone];
    this.#show({ phase, bytesDone, bytesTotal, filesDone, filesTotal });
  }

  /** Negative counts take back work that must be redone. */
  add(bytes: number, files = 0): void {
    this.#bytes += bytes;
    this.#files += files;
    const { bytesDone, bytesTotal, filesDone, filesTotal } = this.#shown;
    const moved =
      this.#bytes - bytesDone >= Math.min(MiB, bytesTotal / 100 || MiB) ||
      this.#files - filesDone >= Math.min(100, filesTotal / 100 || 100);
    if (!moved) return;
    this.#show({
      ...this.#shown,
      bytesDone: Math.max(bytesDone, this.#bytes),
      filesDone: Math.max(filesDone, this.#files),
    });
  }

  #show(progress: Progress): void {
    this.#shown = progress;
    this.#report(progress);
  }
}
