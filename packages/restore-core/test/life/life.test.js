import { beforeAll, describe, expect, test } from "vitest";
import { live } from "./life.js";
import { MUTATIONS } from "./mutations.js";
import { loadMutant, loadProduct } from "./product.js";
import { scheduleFor } from "./schedule.js";

const FIRST_SEED = Number(process.env.SIMULATION_SEED ?? 1);
const USUAL_SCHEDULES = 24;
const SCHEDULES = Number(process.env.SIMULATION_SCHEDULES ?? USUAL_SCHEDULES);

/** What the lives must come to between them, so that they cannot pass by doing nothing. */
const EVENTS = [
  ...["crash", "crash after", "crash during", "lost reply", "late", "cut off", "freeze"],
  ...["a change lands late", "two commands at once", "days pass", "two histories"],
  ...["an old database is put back", "the folder is copied", "a store changes its owner"],
  ...["a store is down", "a store is unmounted"],
  ...["rot", "lose", "freeze"].flatMap((how) => [`${how} a file`, `${how} an inventory`]),
  ...["a rebuild from one store", "a rebuild from all", "a snapshot is rebuilt", "a package is rebuilt"],
  ...["a deposit changes a file", "a deposit stores a file again", "a deposit drops a file"],
  ...["a removal is ordered by delete", "a removal is ordered by the setting", "a refusal to remove"],
  ...["what was never committed is removed", "a file that is stored twice loses a key"],
  ...["a bag is restored", "a file is restored", "an earlier version is restored", "a drill succeeds"],
  ...["a restore passes over a bad copy", "a restore warns DELETED_SINCE"],
  ...[
    "an item is cleared from its space",
    "a cancelled snapshot's copy is removed",
    "a snapshot is restored",
  ],
  ...["a package is found good", "a package is found damaged", "a recovery replaces a file"],
  ...[
    "a recovery ends as recovered",
    "a recovery ends as failed",
    "a frozen recovery writes after its rollback",
  ],
];

let product;
beforeAll(async () => {
  product = await loadProduct();
});

async function expectSound(schedule) {
  const { broken, story, reached } = await live(product, schedule);
  expect(broken, [`SIMULATION_SEED=${schedule.seed}`, ...story].join("\n")).toEqual([]);
  return [...reached];
}

test(`${SCHEDULES} seeded lives keep invariants 7 and 8, and go on once faults stop`, {
  timeout: 5000 * SCHEDULES,
}, async () => {
  const reached = [];
  for (let seed = FIRST_SEED; seed < FIRST_SEED + SCHEDULES; seed++)
    reached.push(...(await expectSound(scheduleFor(seed))));
  // Other seeds are for replaying a failure, or for one part of a soak, and need not reach everything.
  const expected = FIRST_SEED === 1 && SCHEDULES >= USUAL_SCHEDULES ? EVENTS : ["days pass"];
  expect(expected.filter((event) => !reached.includes(event))).toEqual([]);
});

test("a life reaches the removals that few seeds do", async () => {
  const deposit = (edition) => ({ do: "deposit", name: "photos", editions: { "data/a": edition } });
  const reached = await expectSound({
    seed: 1,
    settings: { holdings: ["bags", "snapshots"], copies: 2, versions: "all", marked: true },
    steps: [
      ...[deposit(1), deposit(2), { do: "delete", name: "photos", earlierVersions: true }],
      ...[
        { do: "snapshot", clears: true },
        { do: "restoreSnapshot" },
        { do: "pass", days: 9 },
        { do: "expire" },
      ],
    ],
  });
  expect(reached).toContain("a removal is ordered by --earlier-versions");
  expect(reached).toContain("a restored item expires");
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
