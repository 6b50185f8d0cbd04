/**
 * Counts, sizes and places, as the `bagback` command and the console show them. It is quick to load.
 * @module
 */
import { fileURLToPath } from "node:url";

export { formatBytes } from "@bagback/bagit-stream/bytes";

/** Such as "2,000". */
export const formatNumber = (number: number): string => String(number).replace(/\B(?=(\d{3})+$)/g, ",");

/** Such as "1 file" and "2,000 files". */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${count === 1 ? noun : plural}`;
}

/** A file URL as a path, and any other as it is. */
export const placeOf = (url: string): string => (url.startsWith("file:") ? fileURLToPath(url) : url);
