import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

export const manifestIn = (path) => JSON.parse(readFileSync(join(path, "package.json"), "utf8"));

/** Every package. `entries` maps what a user imports to the built file. */
export const workspaces = readdirSync(join(root, "packages"))
  .filter((folder) => !folder.startsWith("."))
  .sort()
  .map((folder) => {
    const path = join(root, "packages", folder);
    const manifest = manifestIn(path);
    const entries = Object.entries(manifest.exports).map(([subpath, file]) => [
      manifest.name + subpath.slice(1),
      join(path, file),
    ]);
    const tarball = join(root, "release", `bagback-${folder}-${manifest.version}.tgz`);
    return { folder, path, manifest, entries: new Map(entries), tarball };
  });
