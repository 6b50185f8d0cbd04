import { cpSync } from "node:fs";
import { scratch } from "../archive/support.js";

/** A copy to work in. The fixtures are what a release wrote: never change one, add another. */
export function copyOf(fixture) {
  const folder = scratch();
  cpSync(new URL(`../fixtures/${fixture}`, import.meta.url), folder, { recursive: true });
  return folder;
}
