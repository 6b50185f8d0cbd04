import { formatBytes } from "../bytes.js";
import { counted, printable } from "../text.js";
import type { Progress } from "../validate/types.js";

const REDRAW_MS = 100;
const BAR_CELLS = 24;

/** Prints lines, with any control character in them spelled out. */
export function print(stream: NodeJS.WritableStream, lines: readonly string[]): void {
  if (lines.length > 0) stream.write(`${lines.map(printable).join("\n")}\n`);
}

/** Prints a value on one line. The escapes of `printable` are JSON's too. */
export function printJson(value: unknown): void {
  print(process.stdout, [JSON.stringify(value)]);
}

function describeProgress({ bytes, totalBytes, files }: Progress): string {
  const done = counted(files, "file");
  if (!totalBytes || bytes > totalBytes) return `${formatBytes(bytes)}, ${done}`;
  const bar = "#".repeat(Math.round((BAR_CELLS * bytes) / totalBytes)).padEnd(BAR_CELLS, "-");
  return `[${bar}] ${Math.floor((100 * bytes) / totalBytes)}%  ${formatBytes(bytes)} of ${formatBytes(totalBytes)}, ${done}`;
}

/** Runs work with a line of progress on standard error, if that is a terminal. */
export async function withProgress<T>(
  work: (onProgress?: (progress: Progress) => void) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  if (!stderr.isTTY || process.env.TERM === "dumb") return work();
  let drawn = -Infinity;
  try {
    return await work((progress) => {
      if (performance.now() - drawn < REDRAW_MS) return;
      drawn = performance.now();
      stderr.write(`\r${describeProgress(progress).slice(0, (stderr.columns || 80) - 1)}\x1b[K`);
    });
  } finally {
    stderr.write("\r\x1b[K");
  }
}

/** Runs work that has to clean up after itself if the process is told to stop, and then stops. */
export async function interruptibly<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const abort = new AbortController();
  const names = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
  const onSignal = (name: NodeJS.Signals) => abort.abort(name);
  for (const name of names) process.once(name, onSignal);
  try {
    return await work(abort.signal);
  } finally {
    for (const name of names) process.off(name, onSignal);
    if (abort.signal.aborted) process.kill(process.pid, abort.signal.reason);
  }
}
