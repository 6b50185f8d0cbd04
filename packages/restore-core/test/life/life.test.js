import { beforeAll, describe, expect, test } from "vitest";
import { live } from "./life.js";
import { MUTATIONS } from "./mutations.js";
import { loadMutant, loadProduct } from "./product.js";
import { scheduleFor } from "./schedule.js";

const FIRST_SEED = Number(process.env.SIMULATION_SEED ?? 1);
const SCHEDULES = Number(process.env.SIMULATION_SCHEDULES ?? 20);

let product;
beforeAll(async () => {
  product = await loadProduct();
});

async function expectSound(seed) {
  const { broken, story, reached } = await live(product, scheduleFor(seed));
  expect(broken, [`SIMULATION_SEED=${seed}`, ...story].join("\n")).toEqual([]);
  return reached;
}

test(`${SCHEDULES} seeded lives keep invariants 7 and 8, and go on once faults stop`, {
  timeout: 5000 * SCHEDULES,
}, async () => {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SCHEDULES; seed++) await expectSound(seed);
});

describe("a life is seen to break", () => {
  let mutant;
  beforeAll(async () => {
    mutant = await loadMutant(MUTATIONS);
  }, 60_000);

  for (const mutation of MUTATIONS) {
    const { breaks = "Invariant 7", fault, settings, steps } = mutation;
    test(`${breaks} when ${fault}`, async () => {
      const whole = await live(product, { seed: 1, settings, steps });
      expect(whole.broken, whole.story.join("\n")).toEqual([]);
      const { broken, story } = await live(mutant.without(mutation), { seed: 1, settings, steps });
      expect(broken, story.join("\n")).toContainEqual(expect.stringContaining(`${breaks}:`));
    });
  }
});
