import { expect, test } from "vitest";
import { scheduleFor, simulate } from "./simulation.js";

const FIRST_SEED = Number(process.env.SIMULATION_SEED ?? 1);
const SCHEDULES = Number(process.env.SIMULATION_SCHEDULES ?? 20);

async function expectSound(schedule) {
  const outcome = await simulate(schedule);
  expect(outcome.broken, [JSON.stringify(schedule), ...outcome.struck].join("\n")).toEqual([]);
  return outcome;
}

test.each([
  [
    "a folder, checked once its supplied copy is withdrawn",
    { form: "folder", withdraws: true, checks: true },
    ["failed", "recovered"],
  ],
  [
    "a tar in parts, whose supplied copy is then withdrawn",
    { form: "tar", withdraws: true },
    ["failed", "recovered"],
  ],
  ["a missing tar", { form: "tar", missing: true }, ["recovered"]],
])("a crash after any one change ends in the old state or the new: %s", async (_, scenario, ends) => {
  const { calls } = await expectSound(scenario);
  expect(calls).toBeGreaterThan(15);
  const statuses = new Set();
  for (let call = 0; call < calls; call++) {
    const { struck, status } = await expectSound({ ...scenario, faults: { [call]: { after: "crash" } } });
    expect(struck).toHaveLength(1);
    statuses.add(status);
  }
  expect([...statuses].sort()).toEqual(ends);
});

test.each(["folder", "tar"])(
  "a process that freezes in any one change of a %s, and lands it after the end, loses nothing",
  async (form) => {
    const scenario = { form, withdraws: true };
    const statuses = new Set();
    for (const call of (await expectSound(scenario)).changes) {
      const { struck, status } = await expectSound({ ...scenario, faults: { [call]: { before: "freeze" } } });
      expect(struck).toHaveLength(1);
      statuses.add(status);
    }
    expect([...statuses].sort()).toEqual(["failed", "recovered"]);
  },
);

test(`${SCHEDULES} seeded schedules of faults in two processes do too`, {
  timeout: 500 * SCHEDULES,
}, async () => {
  let faults = 0;
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SCHEDULES; seed++) {
    faults += (await expectSound(scheduleFor(seed))).struck.length;
  }
  expect(faults).toBeGreaterThanOrEqual(SCHEDULES);
});
