// Finds what a set of reports has lost or narrowed since another.
import ts from "typescript";
import { loadReports } from "./api-program.js";
import { IN, OUT, reverse, TypeComparison } from "./api-types.js";

const isValue = ({ symbol, typeOnly }) => Boolean(symbol.flags & ts.SymbolFlags.Value) && !typeOnly;
const isType = ({ symbol }) => Boolean(symbol.flags & ts.SymbolFlags.Type);
const isClass = (symbol) => Boolean(symbol.flags & ts.SymbolFlags.Class);

/** Follows the exported values to learn which way each named type travels: in, out or both. */
function findDirections({ checker, isReported }, blocks) {
  const directions = new Map();
  function mark(symbol, way) {
    // We make a class's instances, even those that users hand back.
    const direction = isClass(symbol) ? OUT : way;
    const known = directions.get(symbol) ?? [];
    if (known.includes(direction)) return;
    directions.set(symbol, [...known, direction]);
    for (const node of symbol.declarations) visit(node, direction);
  }
  function visit(node, direction) {
    const named = ts.isIdentifier(node) && node.parent.name !== node && checker.getSymbolAtLocation(node);
    const symbol = named && named.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(named) : named;
    if (symbol?.declarations?.some(isReported)) mark(symbol, direction);
    ts.forEachChild(node, (child) => visit(child, ts.isParameter(child) ? reverse(direction) : direction));
  }
  const values = blocks.filter(({ symbol }) => symbol.flags & ts.SymbolFlags.Value);
  for (const { symbol } of values) mark(symbol, OUT);
  // Nothing says how the remaining types are used, so they must hold both ways.
  for (const { symbol } of blocks.filter(({ symbol }) => !directions.has(symbol))) {
    mark(symbol, IN);
    mark(symbol, OUT);
  }
  return directions;
}

/** One line for each break, which names its entry point and member. `globals` are those of `loadReports`. */
export function findBreaks(releasedReports, currentReports, globals) {
  const loaded = loadReports(releasedReports, currentReports, globals);
  const { checker, released, current } = loaded;
  const breaks = [];
  const pairs = [];
  for (const { title, kind, blocks } of released.filter(({ kind }) => kind !== "hidden")) {
    const section = current.find((section) => section.title === title);
    if (!section) {
      breaks.push(`${kind === "entry" ? "The entry point " : ""}${title} was removed`);
      continue;
    }
    for (const old of blocks) {
      const now = section.blocks.find(({ exportName }) => exportName === old.exportName);
      if (now) pairs.push({ path: `${title}: ${old.exportName}`, old, now });
      else breaks.push(`${title}: ${old.exportName} was removed`);
    }
  }

  const declared = ({ symbol }) => checker.getDeclaredTypeOfSymbol(symbol);
  const valueType = ({ symbol }) => checker.getTypeOfSymbol(symbol);
  const types = pairs.filter(({ old, now }) => isType(old) && isType(now));
  const successors = new Map(types.map(({ old, now }) => [old.symbol, declared(now)]));
  const comparison = new TypeComparison(loaded, successors);
  const exported = released.filter(({ kind }) => kind === "entry").flatMap(({ blocks }) => blocks);
  const directions = findDirections(loaded, exported);

  for (const { path, old, now } of pairs) {
    if (isValue(old) && !isValue(now)) breaks.push(`${path} is now only a type`);
    else if (isValue(old)) breaks.push(...comparison.compare(valueType(old), valueType(now), OUT, path));
    if (isType(old) && !isType(now)) breaks.push(`${path} is no longer a type`);
    else if (isType(old)) {
      for (const direction of directions.get(old.symbol)) {
        breaks.push(...comparison.compareExport(declared(old), declared(now), direction, path));
      }
    }
  }
  return [...new Set(breaks)];
}
