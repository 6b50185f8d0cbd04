// Fails if api/ has lost or narrowed anything that it had at the released commit.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { findBreaks } from "./api-breaks.js";
import { RELEASED_COMMIT, reportsAt } from "./api-released.js";
import { root } from "./workspaces.js";

let released;
try {
  released = reportsAt(RELEASED_COMMIT, root);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
const folder = join(root, "api");
const current = readdirSync(folder).map((name) => readFileSync(join(folder, name), "utf8"));

const breaks = findBreaks(released, current);
if (breaks.length > 0) {
  console.error(`These changes break programs written against the release, ${RELEASED_COMMIT.slice(0, 7)}:`);
  for (const line of breaks) console.error(`  ${line}`);
  console.error('See "The public API" in CONTRIBUTING.md.');
  process.exitCode = 1;
}
