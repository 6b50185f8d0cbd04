// The entries load the code behind a function on its first call, so that importing them stays cheap.
import type { NewBag } from "./create/types.js";
import { holdErrors, onlyOnce } from "./io/guards.js";
import type { BagReader } from "./validate/bag-reader.js";

/** Defers the errors of streams in a list, which are open already and can fail before their turn comes. */
export function holdPayloadErrors(payload: unknown): void {
  if (Array.isArray(payload)) for (const file of payload) holdErrors(file?.content);
}

export function lazyReader(load: () => Promise<BagReader>): BagReader {
  const begin = onlyOnce("A bag's entries");
  let reader: Promise<BagReader> | undefined;
  return {
    async *[Symbol.asyncIterator]() {
      begin();
      reader = load();
      yield* await reader;
    },
    async report() {
      if (!reader) {
        begin();
        reader = load();
      }
      return (await reader).report();
    },
  };
}

export function lazyBag(load: () => Promise<NewBag>): NewBag {
  const begin = onlyOnce("A new bag's bytes");
  let bag: NewBag | undefined;
  return {
    async *[Symbol.asyncIterator]() {
      begin();
      bag = await load();
      yield* bag;
    },
    get summary() {
      return bag?.summary;
    },
  };
}
