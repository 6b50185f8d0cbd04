import assert from "node:assert/strict";
import type { FileRecord, ObjectRecord, PremisEvent, RegistryClient } from "../../ports/registry.js";
import { collect } from "../../shared/concurrency.js";
import {
  assertIncludes,
  type Checks,
  type ContractCase,
  hasCode,
  heedAbort,
  needs,
  type Subject,
  skip,
  toCases,
} from "./cases.js";
import { fileOf, type HeldObject, type HeldRecords, held, type RecordsOptions } from "./records.js";

/** A registry that holds the given records, for one case of {@link registryContract}. */
export interface RegistrySubject extends Subject {
  registry: RegistryClient;
  /** Adds a file to an object, as a new deposit would. Without it, the cases about changes are skipped. */
  addFile?(objectIdentifier: string, file: FileRecord): unknown;
  /** What the client calls the stores `primary` and `replica`, if it has other names for them. */
  storeNames?: Readonly<Record<string, string>>;
}

const PHOTOS = "example.edu/photos";
const ODD = "example.edu/100% ünï_ +?#&'";
const LONG = "example.edu/long";

const photos = held(
  PHOTOS,
  [
    fileOf(PHOTOS, "data/b.jpg"),
    fileOf(PHOTOS, "data/deleted.jpg", { state: "deleted" }),
    fileOf(PHOTOS, "data/a/huge.mov", { size: 5 * 2 ** 40 + 1 }),
    fileOf(PHOTOS, "data/empty", { size: 0 }),
    fileOf(PHOTOS, "data/no-digest", { digests: {} }),
    fileOf(PHOTOS, "bag-info.txt"),
  ],
  {
    title: "Photos of Núñez",
    description: "Two lines\nof text",
    storageOption: "Standard",
    sourceOrganization: "Example University",
    bagGroupIdentifier: "Albums",
    internalSenderIdentifier: "album-7",
    internalSenderDescription: "The seventh album",
    profileIdentifier: "https://example.edu/profile.json",
  },
);

const SAMPLES = [
  photos,
  held(`${PHOTOS}-2`, [fileOf(`${PHOTOS}-2`, "data/b.jpg")]),
  held(ODD, [fileOf(ODD, "data/50%25 + 日本  ?#.txt")]),
  held("example.edu/photon", [fileOf("example.edu/photon", "data/x", { state: "deleted" })], {
    state: "deleted",
  }),
];

const byIdentifier = <T extends { identifier: string }>(rows: readonly T[]): T[] =>
  rows.toSorted((a, b) => (a.identifier < b.identifier ? -1 : 1));

const identifiers = (rows: readonly { identifier: string }[]): string[] => rows.map((row) => row.identifier);

function assertEvents(actual: readonly PremisEvent[] = [], expected: readonly PremisEvent[] = []): void {
  const gist = (event: PremisEvent) => [event.identifier, Date.parse(event.date_time), event.outcome_detail];
  assert.deepEqual(byIdentifier(actual).map(gist), byIdentifier(expected).map(gist));
  for (const event of actual)
    assert.ok(event.event_type && event.date_time.endsWith("Z"), "A malformed event.");
}

function assertFile(actual: FileRecord | undefined, expected: FileRecord, subject: RegistrySubject): void {
  const { identifier, path, state, size, digests } = expected;
  assertIncludes(actual, { identifier, path, state });
  if (state === "deleted") return;
  const copies = expected.copies.map(({ store, key }) => ({
    store: subject.storeNames?.[store] ?? store,
    key,
  }));
  assertIncludes(actual, { size, digests, copies });
}

async function objectIn(registry: RegistryClient, identifier: string): Promise<ObjectRecord> {
  return (await registry.getObject(identifier)) ?? assert.fail(`${identifier} was not found.`);
}

const checks: Checks<RegistrySubject> = {
  async "an object is found by its identifier, deleted or not, and counts its active files"({ registry }) {
    for (const { object } of SAMPLES) assertIncludes(await registry.getObject(object.identifier), object);
  },

  async "a file is found by its identifier, deleted or not, with its digests and copies"(subject) {
    for (const file of SAMPLES.flatMap(({ files }) => files)) {
      assertFile(await subject.registry.getFile(file.identifier), file, subject);
    }
  },

  async "an identifier that is only nearly right finds nothing"({ registry }) {
    for (const identifier of ["example.edu/photo", "example.edu/photo_", "example.edu/%", `${PHOTOS}/data`]) {
      assert.equal(await registry.getObject(identifier), undefined);
      assert.equal(await registry.getFile(identifier), undefined);
    }
    assert.equal(await registry.getObject(`${PHOTOS}/data/b.jpg`), undefined);
    assert.equal(await registry.getFile(PHOTOS), undefined);
  },

  async "a listing has the object's files and no others, deleted ones too, with their events"(subject) {
    for (const { object, files } of SAMPLES) {
      const record = await objectIn(subject.registry, object.identifier);
      const listed = byIdentifier(await collect(subject.registry.listFiles(record)));
      assert.deepEqual(identifiers(listed), identifiers(byIdentifier(files)));
      for (const [index, file] of byIdentifier(files).entries()) {
        assertFile(listed[index], file, subject);
        assertEvents(listed[index]?.events, file.events);
      }
    }
  },

  async "an object's events leave out its files', and keep their order"({ registry }) {
    const object = await objectIn(registry, PHOTOS);
    const events = await collect(registry.listEvents(object));
    assertEvents(events, photos.events);
    assert.deepEqual(await collect(registry.listEvents(object)), events);
  },

  async "a revision changes when the files do, and only then"({ registry, addFile }) {
    const { revision, fileCount } = await objectIn(registry, PHOTOS);
    if (revision === undefined) skip("this registry has no revisions");
    assert.equal((await objectIn(registry, PHOTOS)).revision, revision);
    await needs(addFile, "addFile")(PHOTOS, fileOf(PHOTOS, "data/new"));
    const changed = await objectIn(registry, PHOTOS);
    assert.notEqual(changed.revision, revision);
    assert.equal(changed.fileCount, fileCount + 1);
  },

  async "suggestions are a few active records, nearest first"({ registry }) {
    const near =
      (await registry.suggest?.("example.edu/photo")) ?? skip("this registry makes no suggestions");
    assert.equal(near[0], PHOTOS);
    assert.ok(near.length <= 10 && !near.includes("example.edu/photon"), `Unfit suggestions: ${near}`);
  },

  async "each call rejects with the reason of an aborted signal"({ registry }) {
    const object = await objectIn(registry, PHOTOS);
    await heedAbort({
      getObject: (options) => registry.getObject(PHOTOS, options),
      getFile: (options) => registry.getFile(`${PHOTOS}/data/b.jpg`, options),
      listFiles: (options) => collect(registry.listFiles(object, options)),
      listEvents: (options) => collect(registry.listEvents(object, options)),
      suggest: (options) => registry.suggest?.(PHOTOS, options),
    });
  },
};

function longChecks({ files }: HeldObject): Checks<RegistrySubject> {
  const all = identifiers(files).sort();
  return {
    async "a long listing has every file once, always in the same order"({ registry }) {
      const object = await objectIn(registry, LONG);
      const listed = identifiers(await collect(registry.listFiles(object)));
      assert.deepEqual(listed.toSorted(), all);
      assert.deepEqual(identifiers(await collect(registry.listFiles(object))), listed);
    },

    async "a listing that shifts loses and repeats nothing, or is LISTING_CHANGED"({ registry, addFile }) {
      const add = needs(addFile, "addFile");
      const added = fileOf(LONG, "data/!first");
      const listed: string[] = [];
      try {
        for await (const { identifier } of registry.listFiles(await objectIn(registry, LONG))) {
          if (listed.push(identifier) === 1) await add(LONG, added);
        }
      } catch (error) {
        if (!hasCode(error, "LISTING_CHANGED")) throw error;
        const again = await collect(registry.listFiles(await objectIn(registry, LONG)));
        return assert.deepEqual(identifiers(again).sort(), [added.identifier, ...all]);
      }
      assert.deepEqual(listed.filter((name) => name !== added.identifier).sort(), all);
    },
  };
}

/** The checks that every {@link RegistryClient} must pass. `make` gives one that holds the records. */
export function registryContract(
  make: (
    records: HeldRecords,
  ) => RegistryClient | RegistrySubject | Promise<RegistryClient | RegistrySubject>,
  { pageSize = 1000 }: RecordsOptions = {},
): ContractCase[] {
  const holding = (objects: HeldObject[]) => async (): Promise<RegistrySubject> => {
    const made = await make(structuredClone({ objects, items: [] }));
    return "getObject" in made ? { registry: made } : made;
  };
  const long = held(
    LONG,
    Array.from({ length: pageSize + 7 }, (_, index) => fileOf(LONG, `data/${index}`)),
  );
  return [...toCases(checks, holding(SAMPLES)), ...toCases(longChecks(long), holding([long]))];
}
