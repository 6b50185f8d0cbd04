/**
 * Helpers for bytes that the other Bagback packages use too. This entry loads nothing else.
 * @module
 */

const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

/** Such as "512 B" and "1.5 MiB". */
export function formatBytes(bytes: number): string {
  const power = UNITS.findLastIndex((_, index) => bytes >= 1024 ** (index + 1));
  return power < 0 ? `${bytes} B` : `${(bytes / 1024 ** (power + 1)).toFixed(1)} ${UNITS[power]}`;
}

/** Joins chunks. The result is always a new array, so the chunks may be reused. */
export function concat(chunks: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    whole.set(chunk, offset);
    offset += chunk.length;
  }
  return whole;
}
