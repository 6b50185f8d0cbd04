// Fails on an import circle, or an import against the layers, in any package's source. Types count too.
import { readdirSync, readFileSync } from "node:fs";
import { join, posix } from "node:path";
import ts from "typescript";
import { circlesIn, layerProblem } from "./import-rules.js";
import { root, workspaces } from "./workspaces.js";

const files = new Set(
  workspaces.flatMap(({ folder, path }) =>
    readdirSync(join(path, "src"), { recursive: true })
      .filter((name) => /\.tsx?$/.test(name))
      .map((name) => posix.join(folder, "src", name.replaceAll("\\", "/"))),
  ),
);

function importsOf(file) {
  const { importedFiles } = ts.preProcessFile(readFileSync(join(root, "packages", file), "utf8"));
  const paths = importedFiles
    .filter(({ fileName }) => fileName.startsWith("."))
    .map(({ fileName }) => posix.join(posix.dirname(file), fileName).replace(/\.js$/, ".ts"));
  return new Set(paths.map((path) => (files.has(`${path}x`) ? `${path}x` : path)));
}

const graph = new Map([...files].map((file) => [file, importsOf(file)]));
const problems = circlesIn(graph).map((circle) => `An import circle:\n  ${circle.join("\n  ")}`);
for (const [from, targets] of graph) {
  for (const to of targets) {
    const problem = layerProblem(from, to);
    if (problem) problems.push(`${from} imports ${to}, but ${problem}.`);
  }
}
for (const problem of problems) console.error(problem);
if (problems.length > 0) process.exitCode = 1;
