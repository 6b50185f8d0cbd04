// Names that differ, though people cannot tell them apart. They never pass in silence.

import { collect } from "../../shared/concurrency.js";
import { splitIdentifier } from "../../shared/identifiers.js";
import type { DepositContext } from "./context.js";

/** What a name looks like: accents in one spelling, one kind of space, none at the ends, and nothing invisible. */
const appearanceOf = (name: string): string =>
  name
    .normalize()
    .replace(/[\p{Default_Ignorable_Code_Point}\p{Cc}]/gu, "")
    .replace(/\s+/g, " ")
    .replace(/ ?(^|\/|$) ?/g, "$1");

/** In quotes, with everything outside ASCII as an escape, so that the difference shows. */
export const spelledOut = (name: string): string =>
  JSON.stringify(name).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`);

/** A sentence for each of `names` that looks like another of `among`. */
export function lookalikeNotes(names: Iterable<string>, among: Iterable<string>): string[] {
  const byAppearance = new Map<string, string[]>();
  for (const name of among)
    byAppearance.set(appearanceOf(name), [...(byAppearance.get(appearanceOf(name)) ?? []), name]);
  return [...names].flatMap((name) => {
    const twins = (byAppearance.get(appearanceOf(name)) ?? []).filter((other) => other !== name);
    return twins.length > 0
      ? [`${spelledOut(name)} looks like ${twins.map(spelledOut).join(" and ")}, but is another name.`]
      : [];
  });
}

/** For an object that is about to be made. */
export async function identifierNotes({ history }: DepositContext, identifier: string): Promise<string[]> {
  const others = await collect(
    history.listIdentifiers({ prefix: `${splitIdentifier(identifier).institution}/` }),
  );
  const notes = lookalikeNotes([identifier], others);
  const isOdd = notes.length === 0 && appearanceOf(identifier) !== identifier.normalize();
  return isOdd
    ? [`The name ${spelledOut(identifier)} has a space or a character that cannot be seen.`]
    : notes;
}
