import assert from "node:assert/strict";
import type { WorkItem, WorkItemClient, WorkItemState } from "../../ports/work-items.js";
import { collect } from "../../shared/concurrency.js";
import { REQUESTED } from "../../shared/work-items.js";
import {
  assertIncludes,
  type Checks,
  type ContractCase,
  heedAbort,
  needs,
  type Subject,
  toCases,
} from "./cases.js";
import { EARLIER, fileOf, type HeldRecords, held, type RecordsOptions } from "./records.js";

/** A client that holds the given items, for one case of {@link workItemContract}. */
export interface WorkItemSubject extends Subject {
  workItems: WorkItemClient;
  /** How many saves have reached the registry. Without it, the cases that count them are skipped. */
  countSaves?(): number | Promise<number>;
  /** Lets the next save take effect, and loses its reply. */
  loseNextReply?(): unknown;
}

const OBJECT = "example.edu/photos";
const FILE = `${OBJECT}/data/a.jpg`;
const OBJECTS = [held(OBJECT, [fileOf(OBJECT, "data/a.jpg")])];

const CLAIM = { status: "Started", node: "worker-1", pid: 4321, startedAt: EARLIER + 5000 } as const;
const SUCCESS = { status: "Success", stage: "Resolve", retry: false, outcome: "Done" } as const;

function numbered(items: Partial<WorkItem>[]): WorkItem[] {
  const request = { ...REQUESTED, outcome: "Not started", action: "bag", objectIdentifier: OBJECT } as const;
  return items.map((fields, index) => ({ ...request, id: String(index + 1), updatedAt: EARLIER, ...fields }));
}

const ITEMS = numbered([
  {},
  { action: "file", fileIdentifier: FILE, queuedAt: EARLIER + 1000, ...CLAIM },
  { action: "glacier", ...CLAIM },
  { action: "glacier", fileIdentifier: FILE, ...CLAIM },
  { action: "other" },
  { retry: false, needsReview: true },
  ...(["Success", "Failed", "Cancelled", "Suspended"] as const).map((status) => ({ status })),
]);

function assertItem(actual: WorkItem | undefined, { updatedAt: _, ...expected }: WorkItem): void {
  assertIncludes(actual, {
    fileIdentifier: undefined,
    startedAt: undefined,
    queuedAt: undefined,
    ...expected,
  });
  assert.ok(Number(actual?.updatedAt) >= EARLIER, "updatedAt is not a time in milliseconds.");
}

async function itemIn(workItems: WorkItemClient, id: string): Promise<WorkItem> {
  return (await workItems.getItem(id)) ?? assert.fail(`Item ${id} was not found.`);
}

async function openIds(workItems: WorkItemClient): Promise<number[]> {
  return (await collect(workItems.listOpenItems())).map(({ id }) => Number(id)).sort((a, b) => a - b);
}

const checks: Checks<WorkItemSubject> = {
  async "an item is found by its id"({ workItems }) {
    for (const item of ITEMS) assertItem(await workItems.getItem(item.id), item);
    assert.equal(await workItems.getItem("99999"), undefined);
  },

  async "an update is shown the current item, saves its changes and keeps the rest"({ workItems }) {
    const steps: Partial<WorkItemState>[] = [
      { queuedAt: EARLIER + 2000 },
      CLAIM,
      { note: `"Núñez" 100%\n${"é".repeat(4990)}`, outcome: "x".repeat(1000), needsReview: true },
      { ...SUCCESS, needsReview: false, node: "", pid: 0 },
    ];
    let expected = ITEMS[0] as WorkItem;
    for (const changes of steps) {
      await workItems.updateItem("1", (current) => {
        assertItem(current, expected);
        return changes;
      });
      expected = { ...expected, ...changes };
      assertItem(await workItems.getItem("1"), expected);
    }
    assert.ok((await itemIn(workItems, "1")).updatedAt > EARLIER, "A save should move updatedAt.");
    assertItem(await workItems.getItem("2"), ITEMS[1] as WorkItem);
  },

  async "nothing changes if there is no change or no item"({ workItems }) {
    const before = await workItems.getItem("1");
    await workItems.updateItem("1", () => undefined);
    assert.deepEqual(await workItems.getItem("1"), before);
    await workItems.updateItem("99999", () => CLAIM);
    assert.equal(await workItems.getItem("99999"), undefined);
  },

  async "a change is saved once, and no change not at all"({ workItems, countSaves }) {
    const count = needs(countSaves, "countSaves");
    const before = await count();
    await workItems.updateItem("1", () => undefined);
    await workItems.updateItem("1", () => SUCCESS);
    assert.equal((await count()) - before, 1);
  },

  async "a save whose reply is lost is not blindly repeated"({ workItems, countSaves, loseNextReply }) {
    const count = needs(countSaves, "countSaves");
    const before = await count();
    await needs(loseNextReply, "loseNextReply")();
    await workItems.updateItem("1", ({ status }) => (status === "Success" ? undefined : SUCCESS));
    assertIncludes(await workItems.getItem("1"), SUCCESS);
    assert.equal((await count()) - before, 1);
  },

  async "the open items are the restores that are Pending or Started, with retry on"({ workItems }) {
    assert.deepEqual(await openIds(workItems), [1, 2, 3, 4]);
    for await (const item of workItems.listOpenItems())
      assertItem(item, ITEMS[Number(item.id) - 1] as WorkItem);
  },

  async "a thaw is handed over to one Pending item, however often it is asked"({ workItems }) {
    for (const [id, action, fileIdentifier] of [
      ["3", "bag"],
      ["4", "file", FILE],
    ] as const) {
      const thawed = await itemIn(workItems, id);
      const next = await workItems.handOver(thawed);
      assertIncludes(next, {
        action,
        objectIdentifier: OBJECT,
        fileIdentifier,
        status: "Pending",
        retry: true,
      });
      assert.ok(next.id === id || Number(next.id) > ITEMS.length, "It took over an unrelated request.");
      assertItem(await workItems.getItem(next.id), next);

      const open = await openIds(workItems);
      assert.ok(open.includes(Number(next.id)), "The item that carries on is not open.");
      assert.equal((await workItems.handOver(thawed)).id, next.id);
      assert.deepEqual(await openIds(workItems), open);

      await workItems.updateItem(next.id, () => ({ ...SUCCESS, note: "Restored" }));
      assertIncludes(await workItems.handOver(thawed), { id: next.id, status: "Success" });
    }
  },

  async "each call rejects with the reason of an aborted signal"({ workItems }) {
    const thawed = await itemIn(workItems, "3");
    await heedAbort({
      getItem: (options) => workItems.getItem("1", options),
      updateItem: (options) => workItems.updateItem("1", () => SUCCESS, options),
      listOpenItems: (options) => collect(workItems.listOpenItems(options)),
      handOver: (options) => workItems.handOver(thawed, options),
    });
    assert.deepEqual(await openIds(workItems), [1, 2, 3, 4]);
  },
};

function longChecks(items: readonly WorkItem[]): Checks<WorkItemSubject> {
  return {
    async "closing items during a long listing hides no other"({ workItems }) {
      const listed: string[] = [];
      for await (const { id } of workItems.listOpenItems()) {
        if (listed.push(id) <= 3) await workItems.updateItem(id, () => SUCCESS);
      }
      assert.deepEqual(listed.sort(), items.map(({ id }) => id).sort());
    },
  };
}

/** The checks that every {@link WorkItemClient} must pass. `make` gives one that holds the records. */
export function workItemContract(
  make: (
    records: HeldRecords,
  ) => WorkItemClient | WorkItemSubject | Promise<WorkItemClient | WorkItemSubject>,
  { pageSize = 1000 }: RecordsOptions = {},
): ContractCase[] {
  const holding = (items: WorkItem[]) => async (): Promise<WorkItemSubject> => {
    const made = await make(structuredClone({ objects: OBJECTS, items }));
    return "getItem" in made ? { workItems: made } : made;
  };
  const many = numbered(Array(pageSize + 7).fill({}));
  return [...toCases(checks, holding(ITEMS)), ...toCases(longChecks(many), holding(many))];
}
