// Helpers for telling one story at a time in the simulation's world.
import { expect } from "vitest";
import { intercept } from "../restore/intercept.js";
import { simulate } from "./simulation.js";
import { ASKED, DECISION, hex } from "./site.js";

/** Runs `story` on a damaged package whose recovery has been approved. */
export function given(schedule, story) {
  return simulate(schedule, async (sim) => {
    await sim.prepare();
    await story(sim);
  });
}

export const carryOut = (sim, id = 1) => sim.spawn().recovery.carryOut(id);
export const isBackup = (key) => key.startsWith("backup/");
export const backups = ({ stores: { AR } }) =>
  Object.fromEntries(
    AR.keys()
      .filter(isBackup)
      .map((key) => [key, hex(AR.get(key))]),
  );

/** Gives `fault` to the first call with this name whose key `matches`. */
export function once(name, fault, matches = () => true) {
  let isDone = false;
  return (called, key) => {
    if (isDone || called !== name || !matches(key.key ?? key)) return undefined;
    isDone = true;
    return { before: fault };
  };
}

/** Runs a process until one of `faults` kills or freezes it. */
export async function cutOff(sim, ...faults) {
  sim.faultFor = (...call) => faults.reduce((found, fault) => found ?? fault(...call), undefined);
  const { recovery, died } = sim.spawn();
  recovery.carryOut(1).catch(() => {});
  await died;
  sim.faultFor = () => undefined;
}

export async function recoverAgain(sim, supplied = sim.supplied) {
  const { recovery } = sim.spawn();
  await sim.lay("AR", sim.name, supplied);
  const { id } = await recovery.approve((await recovery.request(ASKED)).id, DECISION);
  expect(await recovery.carryOut(id)).toMatchObject({ status: "recovered" });
}

/** Makes a store keep other bytes than it was given, for the keys that `match`. */
export function lie(store, match) {
  intercept(store, "write", (write, key, bytes, options) =>
    write(key, match(key) ? Buffer.alloc(bytes.length) : bytes, options),
  );
}
