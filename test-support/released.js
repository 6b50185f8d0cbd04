// The released commit, built from the Git history, for tests of what it leaves behind and of running beside it.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { RELEASED_COMMIT } from "../scripts/api-released.js";

const ROOT = join(import.meta.dirname, "..");
const PACKAGES = ["bagit-stream", "restore-core", "adapter-http", "adapter-cli"];

/** Gives its folder, which is built once. That lies in the clone, so that it finds the clone's dependencies. */
export function buildReleased() {
  const folder = join(ROOT, ".cache", `released-${RELEASED_COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(join(ROOT, ".cache"), { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  const paths = [
    "tsconfig.base.json",
    ...PACKAGES.map((name) => `packages/${name}`),
    ":(exclude,glob)**/test/**",
  ];
  const tar = execFileSync("git", ["archive", RELEASED_COMMIT, ...paths], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync("tar", ["-x", "-C", draft], { input: tar });
  mkdirSync(join(draft, "node_modules/@bagback"), { recursive: true });
  for (const name of PACKAGES) {
    symlinkSync(`../../packages/${name}`, join(draft, "node_modules/@bagback", name));
    execFileSync(join(ROOT, "node_modules/.bin/tsc"), ["-p", join(draft, "packages", name), "--noCheck"]);
  }
  renameSync(draft, folder);
  return folder;
}
