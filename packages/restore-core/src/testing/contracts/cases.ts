import assert from "node:assert/strict";
import { BagbackError } from "../../ports/errors.js";

/** One check of a contract, for any test framework: `test(name, run)`. */
export interface ContractCase {
  name: string;
  /**
   * Rejects if the contract is broken. A case that needs something the factory does not offer calls
   * `skip` on its argument, as vitest and `node:test` provide, or else prints a warning.
   */
  run(...context: unknown[]): Promise<void>;
}

/** What any factory may return beside the implementation. */
export interface Subject {
  /** Called after the case, however it ends. */
  dispose?(): unknown;
}

/** Checks by name. Each gets a fresh subject. */
export type Checks<S> = Record<string, (subject: S) => Promise<void>>;

class Skipped extends Error {}

export function skip(reason: string): never {
  throw new Skipped(reason);
}

export function needs<T>(offer: T | undefined, name: string): T {
  return offer ?? skip(`the factory offers no \`${name}\``);
}

export function toCases<S extends Subject>(checks: Checks<S>, make: () => Promise<S>): ContractCase[] {
  return Object.entries(checks).map(([name, check]) => ({
    name,
    async run(...[context]: unknown[]): Promise<void> {
      const subject = await make();
      try {
        await check(subject);
      } catch (error) {
        if (!(error instanceof Skipped)) throw error;
        const framework = context as { skip?(reason: string): void } | undefined;
        if (typeof framework?.skip === "function") framework.skip(error.message);
        else console.warn(`Skipped "${name}": ${error.message}.`);
      } finally {
        await subject.dispose?.();
      }
    },
  }));
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof BagbackError && codes.includes(error.code);
}

export async function failsWith(work: Promise<unknown>, ...codes: string[]): Promise<void> {
  const wanted = `Expected a failure with the code ${codes.join(" or ")}`;
  await work.then(
    () => assert.fail(`${wanted}, but the call succeeded.`),
    (error) => assert.ok(hasCode(error, ...codes), `${wanted}, but got ${error?.code}: ${error}`),
  );
}

/** Checks that each call rejects with the very reason of a signal that was aborted beforehand. */
export async function heedAbort(
  calls: Record<string, (options: { signal: AbortSignal }) => Promise<unknown> | undefined>,
): Promise<void> {
  const signal = AbortSignal.abort(new Error("Stopped by the test."));
  for (const [name, call] of Object.entries(calls)) {
    const work = call({ signal });
    if (work) await assert.rejects(work, (error) => error === signal.reason, `${name} ignores its signal.`);
  }
}

export function assertIncludes(actual: object | undefined, expected: object): void {
  const found = actual as Record<string, unknown> | undefined;
  assert.deepEqual(
    found && Object.fromEntries(Object.keys(expected).map((name) => [name, found[name]])),
    expected,
  );
}

/** A promise that the test settles. */
export function gate(): { opened: Promise<void>; open(): void } {
  let open = (): void => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { opened, open };
}
