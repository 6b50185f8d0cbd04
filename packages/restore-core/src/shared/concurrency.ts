import pLimit from "p-limit";
import { onAbort, Scope } from "./abort.js";

/** Runs a task in its turn. Aborting `signal` gives up its place in the line. */
export type Slots = <T>(signal: AbortSignal, task: () => Promise<T>) => Promise<T>;

export function slots(count: number): Slots {
  const limit = pLimit(count);
  return (signal, task) =>
    new Promise((resolve, reject) => {
      const withdraw = onAbort(signal, () => reject(signal.reason));
      limit(async () => {
        withdraw();
        if (!signal.aborted) resolve(await task());
      }).catch(reject);
    });
}

/**
 * Runs `task` on each item, `width` at a time, taking items only as they are needed. The first
 * failure aborts the other tasks, and is thrown once they have all ended.
 */
export async function forEach<T>(
  items: Iterable<T> | AsyncIterable<T>,
  { width, signal }: { width: number; signal?: AbortSignal },
  task: (item: T, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const scope = new Scope(signal);
  const running = new Set<Promise<void>>();
  let onEnded = (): void => {};
  try {
    for await (const item of items) {
      if (scope.signal.aborted) break;
      const ended: Promise<void> = task(item, scope.signal)
        .catch((error) => scope.abort(error))
        .then(() => {
          running.delete(ended);
          onEnded();
        });
      running.add(ended);
      if (running.size >= width) await new Promise<void>((resolve) => (onEnded = resolve));
    }
  } catch (error) {
    scope.abort(error);
  }
  await Promise.all(running);
  scope.close();
  scope.signal.throwIfAborted();
}

/** Marks a promise that is awaited later, or never, so that its rejection is not unhandled meanwhile. */
export function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
