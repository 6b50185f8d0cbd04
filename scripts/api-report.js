// Writes each package's public API to api/<package>.txt. With --check, compares instead.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve, sep } from "node:path";
import ts from "typescript";
import { root, workspaces } from "./workspaces.js";

const sourceOf = (built) => built.replace(/(.*[\\/])dist([\\/].*)\.js$/, "$1src$2.ts");
const entries = workspaces.flatMap((workspace) => [...workspace.entries]);

/** A program in which each of our sources is replaced by its declarations. It needs no build. */
function declarationProgram() {
  const base = ts.readConfigFile(join(root, "tsconfig.base.json"), ts.sys.readFile).config.compilerOptions;
  const { target, lib, module, types, strict, noUncheckedIndexedAccess } = base;
  const paths = Object.fromEntries(entries.map(([name, built]) => [name, [sourceOf(built)]]));
  const { options } = ts.convertCompilerOptionsFromJson(
    { target, lib, module, types, strict, noUncheckedIndexedAccess, paths, jsx: "preserve" },
    root,
  );
  Object.assign(options, { declaration: true, emitDeclarationOnly: true, noCheck: true });
  const roots = Object.values(paths).flat();
  const host = { ...ts.createCompilerHost(options), getCurrentDirectory: () => root };
  const sources = ts.createProgram(roots, options, host);

  function getSourceFile(name, format) {
    const file = sources.getSourceFile(name);
    if (!file || file.isDeclarationFile) return file;
    let declarations;
    sources.emit(file, (_, text) => {
      declarations = text;
    });
    if (declarations === undefined) throw new Error(`${name} has no declarations. Does it build?`);
    return ts.createSourceFile(name, declarations, format, true);
  }
  return ts.createProgram(roots, options, { ...host, getSourceFile });
}

const program = declarationProgram();
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

const targetOf = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
const statementOf = (node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node);
const topLevel = ({ declarations = [] }) =>
  declarations.map(statementOf).filter(({ parent }) => parent && ts.isSourceFile(parent));

function print(symbol) {
  return topLevel(symbol)
    .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()))
    .join("\n")
    .replace(/^(export )?(declare )?/gm, "")
    .replace(/^ +(#private;|private (?!constructor).*)\n/gm, "")
    .replace(/import\("\.[^"]*"\)\./g, "");
}

/** The symbols declared under `folder` that `start` mentions, however indirectly, and `start` itself. */
function reachable(start, folder) {
  const found = new Set(start);
  const isOwn = (node) => resolve(node.getSourceFile().fileName).startsWith(folder + sep);
  function visit(node) {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol && topLevel(targetOf(symbol)).some(isOwn)) found.add(targetOf(symbol));
    ts.forEachChild(node, visit);
  }
  for (const symbol of found) topLevel(symbol).forEach(visit);
  return [...found];
}

function section(title, named) {
  const blocks = named.map(([name, text]) => `${name}\0${text}`).sort();
  return [`# ${title}`, ...blocks.map((block) => block.split("\0")[1])].join("\n\n");
}

function report({ path, entries }) {
  const exported = new Set();
  const sections = [...entries].map(([entry, built]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(sourceOf(built)));
    const values = checker.getPropertiesOfType(checker.getTypeOfSymbol(module)).map(({ name }) => name);
    const named = checker.getExportsOfModule(module).map((symbol) => {
      const [{ name }, target] = [symbol, targetOf(symbol)];
      exported.add(target);
      const renamed = name === target.name ? "" : `(as ${name}) `;
      const typeOnly = target.flags & ts.SymbolFlags.Value && !values.includes(name) ? "(type only) " : "";
      return [name, renamed + typeOnly + print(target)];
    });
    return section(entry, named);
  });
  const mentioned = reachable(exported, join(path, "src")).filter((symbol) => !exported.has(symbol));
  const named = mentioned.map((symbol) => [symbol.name, print(symbol)]);
  if (named.length > 0) sections.push(section("Not exported, but part of the types above", named));
  return sections;
}

const folder = join(root, "api");
const reports = new Map(
  workspaces.map((workspace) => {
    const commands = Object.keys(workspace.manifest.bin ?? {}).map((name) => `# The command ${name}`);
    return [`${workspace.folder}.txt`, `${[...commands, ...report(workspace)].join("\n\n")}\n`];
  }),
);

if (process.argv.includes("--check")) {
  const saved = (name) => (existsSync(join(folder, name)) ? readFileSync(join(folder, name), "utf8") : "");
  const names = new Set([...reports.keys(), ...readdirSync(folder)]);
  const changed = [...names].filter((name) => saved(name) !== reports.get(name));
  for (const name of changed) console.error(`The public API differs from api/${name}.`);
  if (changed.length > 0) {
    console.error("Run `npm run api`, read `git diff api`, and commit it with a changeset.");
    process.exitCode = 1;
  }
} else {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [name, text] of reports) writeFileSync(join(folder, name), text);
}
