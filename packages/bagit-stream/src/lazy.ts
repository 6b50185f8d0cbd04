// The entries load the code behind a function on its first call, so that importing them stays cheap.
import type { NewBag } from "./create/types.js";
import type { BagReader } from "./validate/bag-reader.js";

/** Keeps a Node stream that fails before we read it from ending the process. Reading it still throws. */
export function holdErrors(source: unknown): void {
  (source as { on?(event: string, listener: () => void): void } | undefined)?.on?.("error", () => {});
}

export function lazyReader(load: () => Promise<BagReader>): BagReader {
  let reader: Promise<BagReader> | undefined;
  const loaded = () => {
    reader ??= load();
    return reader;
  };
  return {
    async *[Symbol.asyncIterator]() {
      yield* await loaded();
    },
    report: async () => (await loaded()).report(),
  };
}

export function lazyBag(load: () => Promise<NewBag>): NewBag {
  let bag: NewBag | undefined;
  const bytes = (async function* () {
    bag = await load();
    yield* bag;
  })();
  return {
    [Symbol.asyncIterator]: () => bytes,
    get summary() {
      return bag?.summary;
    },
  };
}
