import { RegistryError } from "../../ports/errors.js";

interface Kinds {
  text: string;
  flag: boolean;
  whole: number;
  /** The Registry sends null for an empty list. */
  list: unknown[] | null;
}

const FITS: Record<keyof Kinds, (value: unknown) => boolean> = {
  text: (value) => typeof value === "string",
  flag: (value) => typeof value === "boolean",
  whole: (value) => Number.isSafeInteger(value) && (value as number) >= 0,
  list: (value) => value === null || Array.isArray(value),
};

type Row<Fields extends Record<string, keyof Kinds>> = { [Name in keyof Fields]: Kinds[Fields[Name]] } & {
  [other: string]: unknown;
};

export function malformedReply(what: string): RegistryError {
  return new RegistryError("REJECTED", `The Registry sent ${what}.`);
}

/**
 * Makes a function that checks the fields we rely on and returns the same row. It copies nothing, since a
 * listing can have millions of rows.
 */
export function rowChecker<const Fields extends Record<string, keyof Kinds>>(
  what: string,
  fields: Fields,
): (value: unknown) => Row<Fields> {
  const rules = Object.entries(fields).map(([name, kind]) => ({ name, fits: FITS[kind] }));
  return (value) => {
    const row = Object(value);
    for (const { name, fits } of rules) {
      if (!fits(row[name])) throw malformedReply(`${what} whose "${name}" is missing or malformed`);
    }
    return row;
  };
}

/** How the Registry spells a time that is not set. */
export const NO_TIME = "0001-01-01T00:00:00Z";

export function timeOf(value: unknown): number | undefined {
  if (typeof value !== "string" || value === NO_TIME) return undefined;
  const time = Date.parse(value);
  if (Number.isNaN(time)) throw malformedReply("a time that is not RFC 3339");
  return time;
}
