// The folders show the design only while nothing reaches across them.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { expect, test } from "vitest";

const SOURCE = join(import.meta.dirname, "../src");
const SHARED = ["copy", "outbox", "ports", "state", "support"];
const WORKFLOWS = ["restore", "worker", "recovery", "snapshot"];
const LOADS = /^(?:import|export) (?!type )[^;]* from "([^"]+)";/gm;

/** The top folders that the files in `folder` import from. */
function importedBy(folder) {
  const files = readdirSync(join(SOURCE, folder), { recursive: true }).filter((name) => name.endsWith(".ts"));
  return files.flatMap((name) => {
    const path = join(SOURCE, folder, name);
    const targets = [...readFileSync(path, "utf8").matchAll(/from "(\.[^"]+)"/g)];
    return targets.map(([, target]) => relative(SOURCE, join(dirname(path), target)).split(sep)[0]);
  });
}

test.each([...SHARED, "settings", ...WORKFLOWS])("%s imports no other workflow", (folder) => {
  const allowed = folder === "worker" ? ["worker", "restore"] : [folder];
  const imported = importedBy(folder);
  expect(imported).not.toEqual([]);
  expect(imported.filter((top) => WORKFLOWS.includes(top) && !allowed.includes(top))).toEqual([]);
});

/** Every source file, relative to `src`, and every package that `entry` loads, however indirectly. */
function reachedFrom(entry) {
  const files = new Set([entry]);
  const packages = new Set();
  for (const file of files) {
    for (const [, target] of readFileSync(join(SOURCE, file), "utf8").matchAll(LOADS)) {
      if (target.startsWith(".")) files.add(join(dirname(file), target).replace(/\.js$/, ".ts"));
      else packages.add(target);
    }
  }
  return { files: [...files], packages: [...packages] };
}

test.each([
  ["index.ts", ["restore", "worker"]],
  ["recovery/index.ts", ["recovery"]],
  ["snapshot/index.ts", ["snapshot"]],
])("the entry %s is pure, and loads only its own workflow", (entry, own) => {
  const { files, packages } = reachedFrom(entry);
  const folders = new Set(files.filter((file) => dirname(file) !== ".").map((file) => file.split(sep)[0]));
  expect([...folders].filter((top) => ![...SHARED, "settings"].includes(top)).sort()).toEqual(own);
  expect(packages.filter((name) => /^node:|\/node$|aws-sdk|libsql|nodemailer/.test(name))).toEqual([]);
});
