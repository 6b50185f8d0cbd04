// What a name says about a file, decided from its text alone.
import { pathProblem } from "./paths.js";

/** Drops the `./`, doubled slashes and final slash that archivers leave in a name. */
export function tidyName(name: string): string {
  if (!/(^|\/)\.(\/|$)|\/(\/|$)/.test(name)) return name;
  const segments = name.split("/").filter((segment) => segment !== "" && segment !== ".");
  return (name.startsWith("/") ? "/" : "") + segments.join("/");
}

/** Why a path that a bag gives us could lead out of it on some system, or undefined if it cannot. */
export function escapeProblem(path: string): string | undefined {
  // "~$" begins the lock files of Microsoft Office.
  if (/^(~(?!\$)|[a-z]:|%\w+%[/\\])/i.test(path)) return "it starts at a home folder or a drive";
  return pathProblem(path);
}

/** The name of a payload manifest, or with `tag` of a tag manifest. */
export function manifestName(algorithm: string, tag: boolean): string {
  return `${tag ? "tag" : ""}manifest-${algorithm}.txt`;
}

/** The kind and algorithm that a manifest's name states, as written. */
export function parseManifestName(path: string): { tag: boolean; algorithm: string } | undefined {
  const match = /^(tag)?manifest-([^/]+)\.txt$/.exec(path);
  return match ? { tag: match[1] !== undefined, algorithm: match[2] as string } : undefined;
}

/** `SHA-256` and `sha_256` as `sha256`. */
export function tidyAlgorithm(name: string): string {
  return name.toLowerCase().replace(/[^a-z\d]/g, "");
}

/** Whether BagIt itself gives a meaning to this name at the top of a bag. */
export function isStandardFile(path: string): boolean {
  return /^(bagit|bag-info|package-info|fetch|(tag)?manifest-[^/]+)\.txt$/.test(path);
}

const SYSTEM_FILES: [RegExp, string][] = [
  [/(^|\/)\.DS_Store$/, "a folder's view settings, written by the macOS Finder"],
  [/(^|\/)(\._[^/]*$|__MACOSX(\/|$))/, "another file's attributes, written by macOS"],
  [/(^|\/)\.(Spotlight-V100|Trashes|fseventsd)(\/|$)/, "disk bookkeeping, written by macOS"],
  [/(^|\/)(eh)?thumbs\.db$/i, "a thumbnail cache, written by Windows"],
  [/(^|\/)desktop\.ini$/i, "a folder's view settings, written by Windows"],
];
const ANY_SYSTEM_FILE = new RegExp(SYSTEM_FILES.map(([pattern]) => pattern.source).join("|"), "i");

/** What a file is, if it is one that desktops leave behind unasked. */
export function describeSystemFile(path: string): string | undefined {
  if (!ANY_SYSTEM_FILE.test(path)) return undefined;
  return SYSTEM_FILES.find(([pattern]) => pattern.test(path))?.[1];
}
