import { fileURLToPath } from "node:url";
import type { Finding } from "@bagback/bagit-stream";
import type { BadCopy, DamagedFile, RestoreWarning } from "@bagback/restore-core";
import type { StrayCount } from "@bagback/restore-core/archive";

const UNITS = ["KiB", "MiB", "GiB", "TiB", "PiB"];

/** Such as "1 file" and "2,000 files". */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${count === 1 ? noun : plural}`;
}

export function formatBytes(bytes: number): string {
  const power = UNITS.findLastIndex((_, index) => bytes >= 1024 ** (index + 1));
  return power < 0 ? `${bytes} B` : `${(bytes / 1024 ** (power + 1)).toFixed(1)} ${UNITS[power]}`;
}

export const filesAndBytes = (files: number, bytes: number): string =>
  `${counted(files, "file")}, ${formatBytes(bytes)}`;

export const formatTime = (time: number | string): string =>
  new Date(time).toISOString().replace(/\.\d+Z$/, "Z");

/** A file URL as a path, and any other as it is. */
export const placeOf = (url: string): string => (url.startsWith("file:") ? fileURLToPath(url) : url);

/** An argument as it must be typed in a shell. */
export const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

/** The fields that have a value, one under another. */
export function fieldLines(fields: Record<string, string | undefined>): string[] {
  const present = Object.entries(fields).filter(([, value]) => value);
  const width = Math.max(...present.map(([label]) => label.length)) + 2;
  return present.map(([label, value]) => `  ${label.padEnd(width)}${value?.replaceAll("\n", " ")}`);
}

/** Each finding, and after a run of one kind, what to do about it. */
export function findingLines(findings: readonly Finding[]): string[] {
  return findings.flatMap(({ severity, code, path, line, message, expected, actual, advice }, index) => [
    `${severity} ${code}: ${path && `${path}${line ? `:${line}` : ""}: `}${message}`,
    ...(expected && actual ? [`    expected ${expected}`, `    actual   ${actual}`] : []),
    ...(findings[index + 1]?.advice === advice ? [] : [`    > ${advice}`]),
  ]);
}

/** Everything that a restore, a preview or a drill found wrong. */
export function faultLines(found: {
  damaged?: DamagedFile[];
  badCopies?: BadCopy[];
  warnings?: RestoreWarning[];
}): string[] {
  const { damaged = [], badCopies = [], warnings = [] } = found;
  return [
    ...warnings.map(({ code, message }) => `warning ${code}: ${message}`),
    ...badCopies.map(({ message }) => `bad copy: ${message}`),
    ...damaged.map(({ message }) => `damaged: ${message}`),
  ];
}

export function strayWarnings({ left }: StrayCount): string[] {
  if (left === 0) return [];
  return [
    `warning: ${counted(left, "unused copy", "unused copies")} could not be removed. "bagback clean" tries again.`,
  ];
}
