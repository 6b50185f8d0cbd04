// Checks for callers who have no compiler to check for them.
import type { CreateOptions } from "./create/types.js";
import { BagItError } from "./errors.js";
import { ALGORITHMS } from "./hash/algorithms.js";
import type { Profile } from "./profile/profile.js";
import { quoted } from "./text.js";
import type { ValidateOptions } from "./validate/types.js";

const isText = (value: unknown): boolean => typeof value === "string";

export const isDate = (value: unknown): boolean => value instanceof Date && !Number.isNaN(value.getTime());

function check<T>(name: string, value: T | undefined, expected: string, fits: (value: T) => boolean): void {
  if (value === undefined || (value !== null && fits(value))) return;
  throw new BagItError("INVALID_OPTION", `The option ${name} must be ${expected}.`);
}

export function checkChoice(what: string, value: unknown, choices: readonly string[]): void {
  if (value === undefined || choices.includes(value as string)) return;
  throw new BagItError(
    "INVALID_OPTION",
    `${what} cannot be ${quoted(String(value))}. Choose from ${choices.join(", ")}.`,
  );
}

export function checkAlgorithms(name: string, algorithms: readonly string[] | undefined): void {
  check(name, algorithms, 'a list, such as ["sha256"]', Array.isArray);
  for (const algorithm of algorithms ?? []) checkChoice("An algorithm", algorithm, ALGORITHMS);
}

function checkProfile(profile: Profile | undefined): void {
  if (profile && !Array.isArray(profile.versions)) {
    throw new BagItError("INVALID_OPTION", "The profile must come from builtInProfile or parseProfile.");
  }
}

export function checkValidateOptions(options: ValidateOptions): void {
  checkAlgorithms("streamAlgorithms", options.streamAlgorithms);
  checkAlgorithms("extraAlgorithms", options.extraAlgorithms);
  checkChoice("The mode", options.mode, ["full", "completeness", "fast"]);
  checkProfile(options.profile);
  check("archiveName", options.archiveName, "text", isText);
  check(
    "tagFiles",
    options.tagFiles,
    "a list of paths",
    (paths) => Array.isArray(paths) && paths.every(isText),
  );
}

export function checkCreateOptions(options: CreateOptions): void {
  const areTags = (tags: unknown) =>
    Array.isArray(tags) && tags.every((tag) => isText(tag?.label) && isText(tag.value));
  const areFiles = (files: object) =>
    typeof files === "object" &&
    !(Symbol.iterator in files) &&
    Object.values(files).every((content) => isText(content) || content instanceof Uint8Array);

  checkAlgorithms("algorithms", options.algorithms);
  checkChoice("The version", options.version, ["0.97", "1.0"]);
  checkProfile(options.profile);
  check("name", options.name, "text", isText);
  check("date", options.date, "a valid Date", isDate);
  check("tags", options.tags, "a list of { label, value }, both of them text", areTags);
  check("tagFiles", options.tagFiles, "an object that gives text or a Uint8Array for each path", areFiles);
}
