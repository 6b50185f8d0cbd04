// Installs, builds, and writes every package's tarball to release/.
import "./build.js";
import { execSync } from "node:child_process";
import { copyFileSync, existsSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import { root, workspaces } from "./workspaces.js";

const OUTPUT = /\.(js|d\.ts)$/;

/** The compiler leaves the output of a source that was renamed or deleted. */
function removeStaleOutput(path) {
  for (const file of readdirSync(join(path, "dist"), { recursive: true })) {
    const hasSource = (ending) => existsSync(join(path, "src", file.replace(OUTPUT, ending)));
    if (OUTPUT.test(file) && ![".ts", ".tsx"].some(hasSource)) rmSync(join(path, "dist", file));
  }
}

rmSync(join(root, "release"), { recursive: true, force: true });
mkdirSync(join(root, "release"));
try {
  for (const { path } of workspaces) {
    removeStaleOutput(path);
    copyFileSync(join(root, "LICENSE"), join(path, "LICENSE"));
  }
  execSync("npm pack --workspaces --pack-destination release --loglevel error", { cwd: root });
} finally {
  for (const { path } of workspaces) rmSync(join(path, "LICENSE"), { force: true });
}
for (const { tarball } of workspaces) console.log(relative(root, tarball));
