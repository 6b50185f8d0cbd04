// Checks for callers who have no compiler to check for them.
import { BagItError } from "./errors.js";
import { ALGORITHMS, isAlgorithm } from "./hash/algorithms.js";
import type { Profile } from "./profile/profile.js";
import { quoted } from "./text.js";

export function checkChoice(what: string, value: unknown, choices: readonly string[]): void {
  if (value === undefined || choices.includes(value as string)) return;
  throw new BagItError(
    "INVALID_OPTION",
    `${what} cannot be ${quoted(String(value))}. Choose from ${choices.join(", ")}.`,
  );
}

export function checkAlgorithms(names: readonly string[]): void {
  checkChoice(
    "An algorithm",
    names.find((name) => !isAlgorithm(name)),
    ALGORITHMS,
  );
}

export function checkProfileOption(profile: Profile | undefined): void {
  if (profile && !Array.isArray(profile.versions)) {
    throw new BagItError("INVALID_OPTION", "The profile must come from builtInProfile or parseProfile.");
  }
}
