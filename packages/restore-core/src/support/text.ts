// Wording and order in messages and reports.
import { printable } from "@bagback/bagit-stream";

export const quoted = (text: string): string => `"${printable(text)}"`;

export const byPath = (a: { path: string }, b: { path: string }): number =>
  Number(a.path > b.path) - Number(a.path < b.path);

/** For searches that ignore case, and how an accent is spelled. */
export const folded = (text: string): string => text.normalize().toLowerCase();
