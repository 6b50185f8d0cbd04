import { describe, expect, test } from "vitest";
import { findBreaks } from "../api-breaks.js";
import { reportsAt } from "../api-released.js";

const HIDDEN = "# Not exported, but part of the types above";
const breaksOf = (before, after) => findBreaks(before, after, { lib: ["ES5", "ES2015.Iterable"], types: [] });

/** A report of the entry point "pkg". " ¶ " parts its declarations. */
const report = (text) => [`# pkg\n\n${text.replaceAll(" ¶ ", "\n\n")}\n`];

const TAKEN = "function take(value: T): void; ¶ ";
const GIVEN = "function give(): T; ¶ ";
const BOTH = TAKEN + GIVEN;

// Each row is a change that passes, and then the break that is reported when it is undone.
// biome-ignore format: one row a line
const GAINS = [
  ["an export", "", "const a: 1;", "const a: 1; ¶ const b: 2;", "b was removed"],
  ["a value", "", "(type only) class C {}", "class C {}", "C is now only a type"],
  ["a class for an interface", "", "interface C {}", "class C {}", "C is now only a type"],
  ["a type beside a value", "", "const C: 1;", "const C: 1;\ntype C = 1;", "C is no longer a type"],
  ["a method", "", "class C {}", "class C { m(): void; }", "C.m was removed"],
  ["a static method", "", "class C {}", "class C { static m(): void; }", "C.m was removed"],
  ["a public method", "", "class C { protected m(): void; }", "class C { m(): void; }", "C.m was removed"],
  ["a public constructor", "", "class C { private constructor(); }", "class C {}", "C.constructor can no longer be called"],
  ["a concrete class", "", "abstract class C {}", "class C {}", "C.constructor can no longer be called"],
  ["a writable member", "", "class C { get a(): 1; }", "class C { a: 1; }", "C.a is now read-only"],
  ["a member of a class that is passed in", TAKEN, "class T {}", "class T { a: 1; }", "T.a was removed"],
  ["an optional member", BOTH, "interface T { a: 1; }", "interface T { a: 1; b?: 2; }", "T.b was removed"],
  ["a member of a result", GIVEN, "interface T { a: 1; }", "interface T { a: 1; b: 2; }", "T.b was removed"],
  ["an option made optional", TAKEN, "interface T { a: 1; }", "interface T { a?: 1; }", "T.a is now required"],
  ["a result made certain", GIVEN, "interface T { a?: 1; }", "interface T { a: 1; }", "T.a may now be absent"],
  ["an overload", "", "function f(a: 1): 1;", "function f(a: 2): 2;\nfunction f(a: 1): 1;", "f(a) accepted 2, and now needs 1"],
  ["an optional parameter", "", "function f(): void;", "function f(a?: 1): void;", "f(a) was removed"],
  ["a parameter made optional", "", "function f(a: 1): void;", "function f(a?: 1): void;", "f(a) is now required"],
  ["a rest parameter", "", "function f(a: 1): void;", "function f(a: 1, ...b: 1[]): void;", "f(b) was removed"],
  ["a wider parameter", "", "function f(a: 1): void;", "function f(a: 1 | 2): void;", "f(a) no longer includes 2"],
  ["a wider method", "", "class C { m(a: 1): void; }", "class C { m(a: number): void; }", "C.m(a) accepted number, and now needs 1"],
  ["a wider method of a result", GIVEN, "interface T { m(a: 1): void; }", "interface T { m(a: 1 | 2): void; }", "T.m(a) no longer includes 2"],
  ["a wider constructor", "", "class C { constructor(a: 1); }", "class C { constructor(a: 1 | 2); }", "C.constructor(a) no longer includes 2"],
  ["a wider container", "", "function f(a: 1[]): void;", "function f(a: Iterable<1>): void;", "f(a) accepted Iterable<1>, and now needs 1[]"],
  ["a wider record", TAKEN, "type T = Record<string, 1>;", "type T = Record<string, 1 | 2>;", "T[string] no longer includes 2"],
  ["a wider constraint", "", "function f<A extends 1>(a: A): A;", "function f<A extends 1 | 2>(a: A): A;", "f(a) no longer includes 2"],
  ["a base class for a parameter", "class A { a: 1; } ¶ class B extends A { b: 1; } ¶ ", "function f(a: B): void;", "function f(a: A): void;", "f(a) accepted A, and now needs B"],
  ["an argument for a callback", TAKEN, "type T = () => void;", "type T = (a: 1) => void;", "T(a) was removed"],
  ["a callback that may be asynchronous", TAKEN, "type T = () => 1;", "type T = () => 1 | Promise<1>;", "T() no longer includes Promise<1>"],
  ["a narrower result", "", "function f(): Promise<1 | undefined>;", "function f(): Promise<1>;", "f() may now be undefined"],
  ["a typed result", "", "function f(): any;", "function f(): 1;", "f() was 1, and may now be any"],
  ["a choice of option", TAKEN, 'type T = "a";', 'type T = "a" | "b";', 'T no longer includes "b"'],
  ["an error code", "class E { code: ECode; } ¶ ", 'type ECode = "A" | "B";', 'type ECode = "A" | "B" | "C";', 'ECode no longer includes "C"'],
  ["a warning code", BOTH, 'interface T { code: "A"; }', 'interface T { code: "A" | "B"; }', 'T.code no longer includes "B"'],
  ["a code given to a base class", `class E extends B {} ¶ ${HIDDEN} ¶ class A<C> { code: C; } ¶ `, 'class B extends A<"A"> {}', 'class B extends A<"A" | "B"> {}', 'E.code no longer includes "B"'],
  ["a member of a hidden type", `${GIVEN}${HIDDEN} ¶ `, "interface T { next?: T; }", "interface T { next?: T; a: 1; }", "give().a was removed"],
  ["a member with a dependency's type", "", "class C {}", "class C { db: Kysely<Tables>; }", "C.db was removed"],
];

// biome-ignore format: one row a line
const EQUIVALENTS = [
  ["a parameter's name", "function f<A>(a: A, { b }: { b: 1 }): A;", "function f<B>(x: B, y: { b: 1 }): B;"],
  ["a hidden type's name", `const a: A; ¶ ${HIDDEN} ¶ interface A { next: A; }`, `const a: B; ¶ ${HIDDEN} ¶ interface B { next: B; }`],
  ["an interface's name", `${BOTH}interface T { a: 1; }`, `${BOTH}type T = U; ¶ ${HIDDEN} ¶ interface U { a: 1; }`],
  ["a function's name", "function f(a: 1): 2;", `const f: typeof g; ¶ ${HIDDEN} ¶ function g(a: 1): 2;`],
  ["a class's name", "class C { m(a: C): C; }", "(as C) class D { m(a: D): D; }"],
  ["a class for a constant", "class C { m(): C; }", `const C: typeof D;\ntype C = D; ¶ ${HIDDEN} ¶ class D { m(): D; }`],
  ["a member's class", "class C { constructor(a: 1); m(): 1; }", `class C extends B {} ¶ ${HIDDEN} ¶ class B { constructor(a: 1); m(): 1; }`],
  ["a method for a property", `${BOTH}interface T { m(a: 1): 2; }`, `${BOTH}interface T { m: (a: 1) => 2; }`],
];

// biome-ignore format: one row a line
const BREAKS = [
  ["a required parameter", "", "function f(): void;", "function f(a: 1): void;", "f(a) is now required"],
  ["a required option", TAKEN, "interface T {}", "interface T { a: 1; }", "T.a is new and required"],
  ["a required option in a base", `${TAKEN}interface T extends B {} ¶ `, "interface B {}", "interface B { a: 1; }", "B.a is new and required"],
  ["a method to implement", BOTH, "interface T {}", "interface T { m(): void; }", "T.m is new and required"],
  ["a member of a callback's result", "function f(make: () => T): void; ¶ ", "interface T {}", "interface T { a: 1; }", "T.a is new and required"],
  ["a member of a type that nothing uses", "", "interface T {}", "interface T { a: 1; }", "T.a is new and required"],
  ["an asynchronous result", "", "function f(): 1;", "function f(): Promise<1>;", "f() became asynchronous"],
  ["a promise for nothing", "", "class C { m(): void; }", "class C { m(): void | Promise<void>; }", "C.m() became asynchronous"],
  ["an overload that takes the old calls", "", "function f(a: 1): 1;", "function f(a: number): 2;\nfunction f(a: 1): 1;", "f() was 1, and may now be 2"],
  ["a new status", GIVEN, 'type T = "a" | "b";', 'type T = "a" | "b" | "c";', 'T may now be "c"'],
  ["any string for a code", GIVEN, 'interface T { code: "A"; }', "interface T { code: string; }", 'T.code was "A", and may now be string'],
  ["a changed variant", GIVEN, 'type T = { is: "a"; n: 1 } | { is: "b" };', 'type T = { is: "a" } | { is: "b" };', "T.n was removed"],
  ["a wider argument for a callback", TAKEN, "interface T { on(a: 1): void; }", "interface T { on(a: 1 | 2): void; }", "T.on(a) may now be 2"],
  ["swapped type parameters", "", "function f<A, B>(a: A, b: B): A;", "function f<A, B>(a: A, b: B): B;", "f() was A, and may now be B"],
  ["a name that nothing declares", "", "function f(a: 1): void;", "function f(a: Lost): void;", expect.stringMatching(/^f\(a\) has a type that no report/)],
];

const between = (before, after) => breaksOf(report(before), report(after));
const messagesBetween = (before, after) => between(before, after).map((line) => /^pkg: (.*)/.exec(line)[1]);

test.each(GAINS)("%s may be gained and not lost", (_, shared, less, more, message) => {
  expect(between(shared + less, shared + more)).toEqual([]);
  expect(messagesBetween(shared + more, shared + less)).toContain(message);
});

test.each(EQUIVALENTS)("%s may change either way", (_, one, other) => {
  expect([...between(one, other), ...between(other, one)]).toEqual([]);
});

test.each(BREAKS)("%s is a break", (_, shared, before, after, message) => {
  expect(between(shared + before, shared + before)).toEqual([]);
  expect(messagesBetween(shared + before, shared + after)).toContainEqual(message);
});

test("a class may become a thin subclass, and its base may stand for it while that has every member", () => {
  const before = "class A { q: Q; } ¶ class Db { close(): void; } ¶ class Q { constructor(db: Db); m(): 1; }";
  const after = (inBase, inSubclass) =>
    `class A { q: AnyQ; } ¶ class Db extends AnyDb {} ¶ class Q extends AnyQ { ${inSubclass} } ¶ ${HIDDEN} ¶ ` +
    `class AnyDb { close(): void; db: Kysely<Tables>; } ¶ class AnyQ { constructor(db: AnyDb); ${inBase} }`;

  expect(between(before, after("m(): 1;", ""))).toEqual([]);
  expect(between(before, after("", "m(): 1;"))).toEqual(["pkg: A.q.m was removed"]);
});

describe("several entry points", () => {
  test("a command and an entry point may be gained and not lost", () => {
    const [less, more] = [["# pkg\n"], ["# The command run\n\n# pkg\n", "# other\n\nconst a: 1;\n"]];

    expect(breaksOf(less, more)).toEqual([]);
    expect(breaksOf(more, less)).toEqual([
      "The command run was removed",
      "The entry point other was removed",
    ]);
  });

  test("an export may not move to another", () => {
    const breaks = breaksOf(report("const a: 1; ¶ # pkg/b"), report("# pkg/b ¶ const a: 1;"));

    expect(breaks).toEqual(["pkg: a was removed"]);
  });

  test("a result may not gain a required member if another package takes it", () => {
    const reports = (members) => [
      ...report(`${GIVEN}interface T { ${members} }`),
      "# other\n\nfunction f(a: T): 1;",
    ];

    expect(breaksOf(reports(""), reports("a: 1;"))).toEqual(["pkg: T.a is new and required"]);
  });
});

test("a report that does not parse is refused", () => {
  expect(() => between("const a: 1;", "const a: {;")).toThrow(/"pkg" does not parse/);
});

test("a released commit that cannot be read is an error", () => {
  expect(() => reportsAt("0".repeat(40), import.meta.dirname)).toThrow(/released commit 0{40}.*--unshallow/);
});
