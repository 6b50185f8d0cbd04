// Turns two sets of reports back into declaration files, so that one TypeScript checker sees both.
import { join } from "node:path";
import ts from "typescript";
import { root } from "./workspaces.js";

/** Reports have no imports, so the names that they take from dependencies are listed here. */
const DEPENDENCY_NAMES = {
  nodeFs: 'import * as nodeFs from "node:fs";',
  S3Client: 'import { S3Client } from "@aws-sdk/client-s3";',
  S3ClientConfig: 'import { S3ClientConfig } from "@aws-sdk/client-s3";',
  SQSClient: 'import { SQSClient } from "@aws-sdk/client-sqs";',
  StorageClass: 'import { StorageClass } from "@aws-sdk/client-s3";',
};

const BLOCK =
  /^(?:\(as (?<alias>\S+)\) )?(?<typeOnly>\(type only\) )?(?<code>(?:abstract )?\w+ (?<name>[\w$]+).*)$/s;

/** A section is a heading and the declarations under it. Its kind is "command", "entry" or "hidden". */
function parseReport(report) {
  const [, ...sections] = report.replace(/import\("@bagback\/[^"]*"\)\./g, "").split(/^# /m);
  return sections.map((section) => {
    const [title, ...texts] = section.trim().split("\n\n");
    const blocks = texts.map((text) => {
      const block = BLOCK.exec(text)?.groups;
      if (!block) throw new Error(`This is no declaration, under "${title}":\n${text}`);
      return { ...block, exportName: block.alias ?? block.name };
    });
    const isHidden = title.startsWith("Not exported");
    const kind = title.startsWith("The command ") ? "command" : isHidden ? "hidden" : "entry";
    return { title, kind, blocks, report };
  });
}

/** A name means the nearest declaration: in its section, then its package, then another package's exports. */
function sourceOf(section, sections) {
  const code = [...new Set(section.blocks.map(({ code }) => code))].join("\n");
  const declares = ({ blocks }, name) => blocks.some((block) => block.name === name);
  const nearestFirst = [
    ...sections.filter(({ report }) => report === section.report),
    ...sections.filter(({ kind }) => kind === "entry"),
  ];
  const imports = [...new Set(code.match(/[\w$]+/g))].flatMap((name) => {
    if (declares(section, name)) return [];
    const home = nearestFirst.find((other) => declares(other, name));
    if (home) return `import { ${name} } from "./${home.module}.js";`;
    return Object.hasOwn(DEPENDENCY_NAMES, name) ? DEPENDENCY_NAMES[name] : [];
  });
  return [...imports, code.replace(/^(?=\w)/gm, "export ")].join("\n");
}

/** TypeScript's own files and those of dependencies, parsed once however many programs use them. */
const parsed = new Map();

/**
 * Gives the checker, and each side's sections with a `symbol` on every block. `globals` may name
 * a smaller `lib` and `types` than the packages have, which load faster.
 */
export function loadReports(releasedReports, currentReports, globals = {}) {
  const sources = new Map();
  const pathOf = ({ module }) => join(root, "api", `${module}.d.ts`).replaceAll("\\", "/");
  const sides = Object.entries({ released: releasedReports, current: currentReports }).map(
    ([side, reports]) => {
      const sections = reports
        .flatMap(parseReport)
        .map((section, n) => ({ ...section, module: `${side}-${n}` }));
      for (const section of sections) sources.set(pathOf(section), sourceOf(section, sections));
      return sections;
    },
  );

  const base = ts.readConfigFile(join(root, "tsconfig.base.json"), ts.sys.readFile).config.compilerOptions;
  const { target, lib, module, types, strict } = { ...base, ...globals };
  const { options } = ts.convertCompilerOptionsFromJson({ target, lib, module, types, strict }, root);
  const disk = ts.createCompilerHost(options);
  const program = ts.createProgram([...sources.keys()], options, {
    ...disk,
    getCurrentDirectory: () => root,
    fileExists: (path) => sources.has(path) || disk.fileExists(path),
    getSourceFile(path, format) {
      if (sources.has(path)) return ts.createSourceFile(path, sources.get(path), format, true);
      if (!parsed.has(path)) parsed.set(path, disk.getSourceFile(path, format));
      return parsed.get(path);
    },
  });
  const checker = program.getTypeChecker();

  for (const section of sides.flat()) {
    const file = program.getSourceFile(pathOf(section));
    const [fault] = program.getSyntacticDiagnostics(file);
    if (fault) {
      const why = ts.flattenDiagnosticMessageText(fault.messageText, " ");
      throw new Error(`The report of "${section.title}" does not parse: ${why}`);
    }
    for (const block of section.blocks) {
      block.symbol = checker.tryGetMemberInModuleExports(block.name, checker.getSymbolAtLocation(file));
    }
  }
  const isReported = (node) => sources.has(node.getSourceFile().fileName);
  return { checker, isReported, released: sides[0], current: sides[1] };
}
