import {
  BagItError,
  type PartLimits,
  type PartOptions,
  planParts,
  tarEntryLength,
  tarSize,
} from "@bagback/bagit-stream";
import { RestoreError } from "../../../ports/errors.js";
import { utf8 } from "../../../shared/bytes.js";
import type { SpoolWriter } from "../../../shared/state/spool.js";
import { isTagFile, type Outline, type Page, type Row, type Run, tarEntryOf } from "./plan.js";

const ROWS_PER_PAGE = 1000;

/** The preferred part size, and the destination's limits. */
export interface PartSizing {
  partBytes: number;
  limits: PartLimits;
}

/** A stretch of the tar whose rows are saved as they come, before its position is known. */
export class Section {
  readonly pages: Omit<Page, "offset">[] = [];
  /** The bytes that each row takes in the tar. */
  readonly lengths: number[] = [];
  readonly #name: string;
  readonly #root: string;
  readonly #spool: SpoolWriter;
  #rows: Row[] = [];

  constructor(name: string, root: string, spool: SpoolWriter) {
    this.#name = name;
    this.#root = root;
    this.#spool = spool;
  }

  async add(row: Row): Promise<void> {
    this.lengths.push(tarEntryLength(tarEntryOf(this.#root, row)));
    if (this.#rows.push(row) === ROWS_PER_PAGE) await this.flush();
  }

  async flush(): Promise<void> {
    const rows = this.#rows;
    if (rows.length === 0) return;
    this.#rows = [];
    const name = `${this.#name}-${this.pages.length}`;
    this.pages.push({
      name,
      firstEntry: this.lengths.length - rows.length,
      hasTagFiles: rows.some(isTagFile),
    });
    await this.#spool.add(name, utf8(JSON.stringify(rows)));
  }
}

/** Cuts the output into parts, and gathers those that depend on each other into runs. */
export function planRuns(options: PartOptions): Run[] {
  const { boundaries = [], tailStart = Infinity } = options;
  const runs: Run[] = [];
  let firstEntry = 0;
  try {
    for (const { continues, ...part } of planParts(options)) {
      while ((boundaries[firstEntry] ?? Infinity) <= part.start) firstEntry += 1;
      const last = runs.at(-1);
      if (last && (continues || part.start > tailStart)) last.parts.push(part);
      else runs.push({ index: runs.length, firstEntry, parts: [part] });
    }
  } catch (cause) {
    if (!(cause instanceof BagItError && cause.code === "TOO_LARGE")) throw cause;
    throw new RestoreError("TOO_LARGE", `The destination cannot hold the result: ${cause.message}`, {
      cause,
    });
  }
  return runs;
}

/** Puts sections end to end. The last one holds the manifests. */
export async function layOut(
  sections: readonly Section[],
  sizing: PartSizing,
): Promise<Pick<Outline, "size" | "pages" | "runs">> {
  const boundaries = new Float64Array(sections.reduce((sum, { lengths }) => sum + lengths.length, 0));
  const pages: Page[] = [];
  let [entries, position, tailStart] = [0, 0, 0];
  for (const section of sections) {
    await section.flush();
    const before = entries;
    tailStart = position;
    for (const length of section.lengths) {
      position += length;
      boundaries[entries++] = position;
    }
    for (const page of section.pages) {
      const firstEntry = before + page.firstEntry;
      pages.push({ ...page, firstEntry, offset: boundaries[firstEntry - 1] ?? 0 });
    }
  }
  const size = position + tarSize([]);
  return { size, pages, runs: planRuns({ ...sizing, size, boundaries, tailStart }) };
}
