// Compares a released type with its current form, member by member.
//
// TypeScript's own assignability is not enough: it lets a method's parameter narrow, an optional
// member vanish and a void result become a promise. So it judges only the leaves here.
import ts from "typescript";

/** Users give us a value of this type, so it must accept all that it did. */
export const IN = "in";
/** We give users a value of this type, so it must promise all that it did. */
export const OUT = "out";
export const reverse = (direction) => (direction === IN ? OUT : IN);

const { ModifierFlags, SignatureKind, SymbolFlags, TypeFlags } = ts;

/** The end of a path at which a union of error or warning codes may grow. */
const CODES = /(\.code|Code)$/;

const membersOf = (type) => (type.isUnion() ? type.types : [type]);
const isObject = (type) =>
  type.isIntersection() ? type.types.every(isObject) : type.flags & TypeFlags.Object;
const isOptional = (symbol) => symbol.flags & SymbolFlags.Optional;
const modifiersOf = (node) => (node ? ts.getCombinedModifierFlags(node) : 0);
const isPublic = (node) => !(modifiersOf(node) & ModifierFlags.NonPublicAccessibilityModifier);
const isReadonly = ({ flags, valueDeclaration }) =>
  flags & SymbolFlags.Accessor
    ? !(flags & SymbolFlags.SetAccessor)
    : modifiersOf(valueDeclaration) & ModifierFlags.Readonly;
const hasRest = ({ parameters }) => Boolean(parameters.at(-1)?.valueDeclaration?.dotDotDotToken);
const positionOf = ({ symbol }) => {
  const [node] = symbol.declarations;
  return node.parent.typeParameters?.indexOf(node);
};

/** Each comparison gives a list of breaks, as sentences that begin with `path`. */
export class TypeComparison {
  #checker;
  #isReported;
  #successors;
  #underWay = [];

  /** `successors` maps the symbol of each released type to the type now exported under its name. */
  constructor({ checker, isReported }, successors) {
    this.#checker = checker;
    this.#isReported = isReported;
    this.#successors = successors;
  }

  compare(old, now, direction, path) {
    const successor = this.#successors.get(old.aliasSymbol ?? old.symbol);
    const isNamed = successor && old === this.#checker.getDeclaredTypeOfSymbol(old.aliasSymbol ?? old.symbol);
    // An exported type is compared under its own name, and not again at each use.
    if (isNamed && now === successor) return [];
    if (old.isClass() && direction === IN) {
      // What users pass is an instance of today's class, with whatever members it has gained.
      return isNamed ? this.#leaf(successor, now, IN, path) : this.compareExport(old, now, OUT, path);
    }
    return this.compareExport(old, now, direction, path);
  }

  /** As `compare`, but it looks inside `old` even if that is an exported type. */
  compareExport(old, now, direction, path) {
    const pair = [old, now, direction];
    // A type that contains itself.
    if (this.#underWay.some((other) => other.every((part, n) => part === pair[n]))) return [];
    this.#underWay.push(pair);
    const breaks = this.#byKind(...pair, path);
    this.#underWay.pop();
    return breaks;
  }

  #byKind(old, now, direction, path) {
    // The checker takes a name that it cannot find for a kind of `any`, which would fit everything.
    if ([old, now].some((type) => type.flags & TypeFlags.Any && type !== this.#checker.getAnyType())) {
      return [
        `${path} has a type that no report declares. Add it to DEPENDENCY_NAMES in scripts/api-program.js`,
      ];
    }
    if (old === now) return [];
    if (direction === OUT && !(old.flags & (TypeFlags.Any | TypeFlags.Unknown))) {
      const isAsync = (type) => membersOf(type).some((member) => member.getProperty("then"));
      if (isAsync(now) && !isAsync(old)) return [`${path} became asynchronous`];
      if (old.flags & TypeFlags.Void) return [];
      if (now.flags & TypeFlags.Any) return [this.#changed(old, now, OUT, path)];
    }
    if (old.isUnion() || now.isUnion()) return this.#unions(old, now, direction, path);
    if (old.isTypeParameter() || now.isTypeParameter())
      return this.#typeParameters(old, now, direction, path);
    if (!isObject(old) || !isObject(now)) return this.#leaf(old, now, direction, path);
    if (this.#isForeign(old) || this.#isForeign(now)) return this.#foreign(old, now, direction, path);
    return [
      ...this.#properties(old, now, direction, path),
      ...this.#indexes(old, now, direction, path),
      ...this.#overloads(old, now, SignatureKind.Call, direction, path),
      ...this.#overloads(old, now, SignatureKind.Construct, direction, `${path}.constructor`),
    ];
  }

  #changed(old, now, direction, path) {
    const [from, to] = [old, now].map((type) => this.#checker.typeToString(type));
    return direction === IN
      ? `${path} accepted ${from}, and now needs ${to}`
      : `${path} was ${from}, and may now be ${to}`;
  }

  #leaf(old, now, direction, path) {
    const [given, wanted] = direction === IN ? [old, now] : [now, old];
    return this.#checker.isTypeAssignableTo(given, wanted) ? [] : [this.#changed(old, now, direction, path)];
  }

  #unions(old, now, direction, path) {
    const [olds, nows] = [membersOf(old), membersOf(now)];
    const fits = olds.map((a) => nows.map((b) => this.compare(a, b, direction, path).length === 0));
    const mayGo = (type) => direction === OUT && type.flags & (TypeFlags.Undefined | TypeFlags.Null);
    const lost = olds.filter((type, row) => !fits[row].includes(true) && !mayGo(type));
    const gained = nows.filter((_, column) => !fits.some((row) => row[column]));
    if (lost.length === 1 && gained.length === 1) return this.compare(lost[0], gained[0], direction, path);

    const isCode = (type) => type.isStringLiteral() && CODES.test(path);
    const wider = direction === OUT ? gained.filter((type) => !isCode(type)) : [];
    return [
      ...lost.map((type) => `${path} no longer includes ${this.#checker.typeToString(type)}`),
      ...wider.map((type) => `${path} may now be ${this.#checker.typeToString(type)}`),
    ];
  }

  #typeParameters(old, now, direction, path) {
    const bound = (type) =>
      type.isTypeParameter() ? (type.getConstraint() ?? this.#checker.getUnknownType()) : type;
    if (old.isTypeParameter() && now.isTypeParameter()) {
      if (positionOf(old) !== positionOf(now)) return [this.#changed(old, now, direction, path)];
      // Users choose the argument, whichever way its values travel.
      return this.compare(bound(old), bound(now), IN, path);
    }
    if (old.isTypeParameter() && direction === OUT) return [this.#changed(old, now, direction, path)];
    return this.compare(bound(old), bound(now), direction, path);
  }

  /** An array, a promise or another named type of the language or of a dependency. */
  #isForeign(type) {
    const isNamed = type.symbol?.flags & (SymbolFlags.Interface | SymbolFlags.Class);
    return this.#checker.isTupleType(type) || (isNamed && !type.symbol.declarations.some(this.#isReported));
  }

  /** Looks into containers, since they may hold our own types. */
  #foreign(old, now, direction, path) {
    const contentsOf = (type) =>
      type.objectFlags & ts.ObjectFlags.Reference && this.#isForeign(type)
        ? this.#checker.getTypeArguments(type).slice(0, type.target.typeParameters?.length ?? 0)
        : [];
    const [olds, nows] = [contentsOf(old), contentsOf(now)];
    const compareAt = (n) => this.compare(olds[n], nows[n], direction, path);
    if (olds.length === 0 || nows.length === 0) return this.#leaf(old, now, direction, path);
    if (old.target === now.target) return olds.flatMap((_, n) => compareAt(n));
    if ([old, now].some(this.#checker.isTupleType)) return this.#leaf(old, now, direction, path);

    // One container for another, such as an iterable for an array.
    const [given, wanted] = direction === IN ? [old, now] : [now, old];
    const names = new Set(given.getProperties().map(({ escapedName }) => escapedName));
    if (!wanted.getProperties().every(({ escapedName }) => names.has(escapedName))) {
      return [this.#changed(old, now, direction, path)];
    }
    return olds.length === nows.length ? olds.flatMap((_, n) => compareAt(n)) : compareAt(0);
  }

  #properties(old, now, direction, path) {
    const byName = (type) =>
      new Map(
        type
          .getProperties()
          .filter(({ flags }) => !(flags & SymbolFlags.Prototype))
          .map((symbol) => [symbol.escapedName, symbol]),
      );
    const [olds, nows] = [byName(old), byName(now)];
    const at = (symbol) => `${path}.${this.#checker.symbolToString(symbol)}`;
    const changed = [...olds].flatMap(([name, was]) => {
      const is = nows.get(name);
      if (!is || (isPublic(was.valueDeclaration) && !isPublic(is.valueDeclaration)))
        return `${at(was)} was removed`;
      if (direction === IN && isOptional(was) && !isOptional(is)) return `${at(was)} is now required`;
      if (direction === OUT && !isOptional(was) && isOptional(is)) return `${at(was)} may now be absent`;
      if (direction === OUT && !isReadonly(was) && isReadonly(is)) return `${at(was)} is now read-only`;
      return this.compare(
        this.#checker.getTypeOfSymbol(was),
        this.#checker.getTypeOfSymbol(is),
        direction,
        at(was),
      );
    });
    const required = [...nows].filter(([name, is]) => direction === IN && !olds.has(name) && !isOptional(is));
    return [...changed, ...required.map(([, is]) => `${at(is)} is new and required`)];
  }

  #indexes(old, now, direction, path) {
    return this.#checker.getIndexInfosOfType(old).flatMap((was) => {
      const is = this.#checker.getIndexInfosOfType(now).find(({ keyType }) => keyType === was.keyType);
      const at = `${path}[${this.#checker.typeToString(was.keyType)}]`;
      return is ? this.compare(was.type, is.type, direction, at) : `${at} was removed`;
    });
  }

  #overloads(old, now, kind, direction, path) {
    const isAbstract = ({ symbol }) => modifiersOf(symbol?.valueDeclaration) & ModifierFlags.Abstract;
    const [olds, nows] = [old, now].map((type) =>
      this.#checker
        .getSignaturesOfType(type, kind)
        .filter(({ declaration }) => isPublic(declaration) && !isAbstract(type)),
    );
    if (olds.length === 0 && nows.length > 0 && direction === IN) return [`${path} must now be a function`];
    if (olds.length > 0 && nows.length === 0) return [`${path} can no longer be called`];
    return olds.flatMap((was, n) => {
      // A call goes to the first overload that takes its arguments.
      const is =
        nows.find((is) => this.#parameters(was, is, direction, path).length === 0) ?? nows[n] ?? nows[0];
      return [
        ...this.#parameters(was, is, direction, path),
        ...this.compare(was.getReturnType(), is.getReturnType(), direction, `${path}()`),
      ];
    });
  }

  #parameters(old, now, direction, path) {
    const isRequired = ({ parameters }, n) => {
      const node = parameters[n]?.valueDeclaration;
      return node && !node.questionToken && !node.dotDotDotToken;
    };
    const takes = (signature, n) => n < signature.parameters.length || hasRest(signature);
    // One place past the last shows what became of a rest parameter.
    const length = Math.max(old.parameters.length, now.parameters.length) + 1;
    return Array.from({ length }, (_, n) => {
      const { name } = old.parameters[n] ?? now.parameters[n] ?? { name: "..." };
      const at = `${path}(${name.startsWith("__") ? `parameter ${n + 1}` : name})`;
      if (direction === OUT && isRequired(now, n) && !isRequired(old, n)) return `${at} is now required`;
      if (!takes(old, n)) return [];
      if (!takes(now, n)) return `${at} was removed`;
      const [was, is] = [old, now].map((signature) => signature.getTypeParameterAtPosition(n));
      return this.compare(was, is, reverse(direction), at);
    }).flat();
  }
}
