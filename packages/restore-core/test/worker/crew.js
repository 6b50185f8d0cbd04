import { setMaxListeners } from "node:events";
import { sleep } from "../../src/shared/time.js";

const KINDS = ["bag", "file", "glacier", "segment"];
export const TOPICS = {
  bag: "restore_object",
  file: "restore_file",
  glacier: "restore_glacier",
  segment: "restore_segment",
};

export const itemOf = (world, id) => world.registry.getItem(id);
export const successes = (world) => world.registry.saves.filter(({ status }) => status === "Success");
export const handle = (world, kind, body, { suspend, deadline, ...options } = {}) =>
  world.clock.runUntil(world.worker(options).handle(kind, body, { suspend, deadline }));

/** Lets workers consume every topic until the queue is empty, and returns their outcomes. */
export async function drain(world, { workers = 1, ...options } = {}) {
  const stop = new AbortController();
  setMaxListeners(Infinity, stop.signal);
  const outcomes = [];
  const consumers = Array.from({ length: workers }, (_, number) =>
    world.worker({
      onOutcome: (kind, outcome) => outcomes.push({ worker: number, kind, ...outcome }),
      ...options,
    }),
  ).flatMap((worker) => KINDS.map((kind) => worker.consume(kind, { signal: stop.signal })));
  const emptied = async () => {
    while (KINDS.some((kind) => world.queue.pending(TOPICS[kind]).length > 0))
      await sleep(world.clock, 60_000);
    stop.abort();
    await Promise.all(consumers);
  };
  await world.clock.runUntil(emptied(), { withinMs: 72 * 3_600_000 });
  return outcomes;
}

/** Requests a restore as the Registry does, and works until nothing is left to do. */
export async function fulfil(world, request = {}, options = {}) {
  const id = world.request(request);
  await world.queue.send(TOPICS[request.action ?? "bag"], id);
  const outcomes = await drain(world, options);
  return { id, outcomes, item: await itemOf(world, id) };
}
