// Ways to watch and disturb the calls that a restore makes.

/** Replaces `object[method]` by `around(original, ...args)`, and returns the arguments of each call. */
export function intercept(object, method, around = (original, ...args) => original(...args)) {
  const original = object[method].bind(object);
  const calls = [];
  object[method] = (...args) => {
    calls.push(args);
    return around(original, ...args);
  };
  return calls;
}

/** Passes the bodies read from a store through `transform(body, key, options)`. */
export function interceptBodies(store, transform) {
  return intercept(store, "read", async (read, key, options) => {
    const opened = await read(key, options);
    return { ...opened, body: transform(opened.body, key, options) };
  });
}

/** Counts the bytes that are read from a store. */
export function meterReads(store) {
  const meter = { bytes: 0 };
  interceptBodies(store, async function* (body) {
    for await (const chunk of body) {
      meter.bytes += chunk.length;
      yield chunk;
    }
  });
  return meter;
}

/** Settles only when the call is aborted. */
export const hang = (signal) =>
  new Promise((_, reject) => {
    signal.throwIfAborted();
    signal.addEventListener("abort", () => reject(signal.reason));
  });
