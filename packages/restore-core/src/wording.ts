/**
 * Counts, sizes and places, as the `bagback` command and the console show them. It loads nothing else.
 * @module
 */
import { fileURLToPath } from "node:url";

const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

/** Such as "2,000". */
export const formatNumber = (number: number): string => String(number).replace(/\B(?=(\d{3})+$)/g, ",");

/** Such as "1 file" and "2,000 files". */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${count === 1 ? noun : plural}`;
}

/** Such as "512 B" and "1.5 MiB". */
export function formatBytes(bytes: number): string {
  const power = UNITS.findLastIndex((_, index) => bytes >= 1024 ** (index + 1));
  return power < 0 ? `${bytes} B` : `${(bytes / 1024 ** (power + 1)).toFixed(1)} ${UNITS[power]}`;
}

/** A file URL as a path, and any other as it is. */
export const placeOf = (url: string): string => (url.startsWith("file:") ? fileURLToPath(url) : url);
