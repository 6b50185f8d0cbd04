import { fileURLToPath } from "node:url";

const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

export const formatNumber = (number: number): string => number.toLocaleString("en");

export const counted = (count: number, noun: string): string =>
  `${formatNumber(count)} ${noun}${count === 1 ? "" : "s"}`;

export function formatBytes(bytes: number): string {
  let amount = bytes;
  let unit = "";
  for (const larger of UNITS) if (amount >= 1024) [amount, unit] = [amount / 1024, larger];
  return unit ? `${amount.toFixed(1)} ${unit}` : `${bytes} B`;
}

/** A file URL as a path, and any other as it is. */
export const placeOf = (url: string): string => (url.startsWith("file:") ? fileURLToPath(url) : url);
