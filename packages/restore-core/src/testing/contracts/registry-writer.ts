import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import type { FileRecord, ObjectRecord, RegistryClient } from "../../ports/registry.js";
import type {
  CommitResult,
  CommitTerms,
  ObjectChange,
  RegistryWriter,
  ReservedKey,
} from "../../ports/registry-writer.js";
import { collect } from "../../shared/concurrency.js";
import { assertIncludes, type Checks, type ContractCase, failsWith, type Subject, toCases } from "./cases.js";
import { fileOf, held } from "./records.js";

/** An empty registry and its writer, for one case of {@link registryWriterContract}. */
export interface RegistryWriterSubject extends Subject {
  registry: RegistryClient;
  writer: RegistryWriter;
}

const PHOTOS = "example.edu/photos";
const PROCESS = { host: "here", pid: 7, scope: "test" };
const DEPOSIT = "deposit-1";

const [A, B] = [fileOf(PHOTOS, "data/a"), fileOf(PHOTOS, "data/b")];
const photos = (...files: FileRecord[]): ObjectChange => held(PHOTOS, files);
const keysOf = ({ copies }: FileRecord): ReservedKey[] =>
  copies.map((copy) => ({ ...copy, multipart: true }));

/** Commits on whatever revision the object has now, unless `terms` says otherwise. */
async function commit(
  { registry, writer }: RegistryWriterSubject,
  change: ObjectChange,
  terms: Partial<CommitTerms> = {},
): Promise<CommitResult> {
  const ifRevision = (await registry.getObject(change.object.identifier))?.revision;
  return writer.commit(change, { id: randomUUID(), ifRevision, ...terms });
}

async function reserve({ writer }: RegistryWriterSubject, ...files: FileRecord[]): Promise<void> {
  await writer.beginDeposit(DEPOSIT, PROCESS);
  await writer.reserveKeys(DEPOSIT, files.flatMap(keysOf));
}

async function assertStrays({ writer }: RegistryWriterSubject, ...files: FileRecord[]): Promise<void> {
  const strays = await writer.listStrays({ store: "primary", limit: 100 });
  assert.deepEqual(
    strays.map(({ key }) => key),
    files.map(({ copies }) => copies[0]?.key),
  );
  assert.equal(await writer.countStrays({ store: "replica" }), files.length);
}

const CHECKS: Checks<RegistryWriterSubject> = {
  async "a commit replaces the files that it names, adds to their events, and leaves the others"(subject) {
    const { registry } = subject;
    assert.equal(await commit(subject, photos(A, B)), "committed");
    const deleted = { ...fileOf(PHOTOS, A.path, { state: "deleted" }), copies: [] };
    assert.equal(await commit(subject, photos(deleted)), "committed");
    assertIncludes(await registry.getFile(A.identifier), {
      ...deleted,
      events: [...(A.events ?? []), ...(deleted.events ?? [])],
    });
    assertIncludes(await registry.getFile(B.identifier), B);
    const object = (await registry.getObject(PHOTOS)) as ObjectRecord;
    assert.deepEqual([object.fileCount, (await collect(registry.listEvents(object))).length], [1, 4]);
  },

  async "a commit of many files records each with its own digests and copies"(subject) {
    const files = Array.from({ length: 1201 }, (_, index) => fileOf(PHOTOS, `data/${10_000 + index}`));
    await commit(subject, photos(...files));
    const object = (await subject.registry.getObject(PHOTOS)) as ObjectRecord;
    assert.deepEqual(await collect(subject.registry.listFiles(object)), files);
  },

  async "a commit on another revision changes nothing"(subject) {
    await commit(subject, photos(A));
    await reserve(subject, B);
    for (const ifRevision of [undefined, "another"]) {
      assert.equal(
        await commit(subject, photos(B), { ifRevision, deposit: DEPOSIT, discard: A.copies }),
        "overtaken",
      );
    }
    assert.equal(await subject.registry.getFile(B.identifier), undefined);
    await assertStrays(subject);
    assert.equal(await commit(subject, photos(B), { deposit: DEPOSIT }), "committed");
  },

  async "of several commits on one revision, exactly one is made"({ writer }) {
    const rivals = Array.from({ length: 8 }, () =>
      writer.commit(photos(A), { id: randomUUID(), ifRevision: undefined }),
    );
    assert.deepEqual((await Promise.all(rivals)).sort(), ["committed", ...Array(7).fill("overtaken")]);
  },

  async "a commit that is repeated is made once"(subject) {
    await reserve(subject, A);
    const terms = { id: randomUUID(), ifRevision: undefined, deposit: DEPOSIT, discard: B.copies };
    for (const _ of [1, 2]) assert.equal(await subject.writer.commit(photos(A), terms), "committed");
    assertIncludes(await subject.registry.getFile(A.identifier), { events: A.events });
    await assertStrays(subject, B);
  },

  async "a commit with an unsafe name is refused whole"(subject) {
    await reserve(subject, A);
    await failsWith(commit(subject, photos(A, fileOf(PHOTOS, "../b")), { deposit: DEPOSIT }), "REJECTED");
    await failsWith(commit(subject, held("no-institution", [])), "REJECTED");
    assert.equal(await subject.writer.isEmpty(), true);
    await subject.writer.endDeposit(DEPOSIT);
    await assertStrays(subject, A);
  },

  async "reserved keys are strays only once their deposit has ended"(subject) {
    const { writer } = subject;
    await reserve(subject, A, B);
    await writer.renewDeposit(DEPOSIT);
    assertIncludes((await writer.listDeposits())[0], { id: DEPOSIT, process: PROCESS });
    await assertStrays(subject);
    assert.equal(await writer.countStrays({ store: "primary", ignoring: [DEPOSIT] }), 2);
    await writer.endDeposit(DEPOSIT, [A, B].flatMap(keysOf));
    await assertStrays(subject, A, B);
    const [first, ...rest] = await writer.listStrays({ store: "primary", limit: 1 });
    assert.deepEqual([first?.multipart, rest], [true, []]);
    await writer.forgetStrays([first?.id ?? 0]);
    assert.equal(await writer.countStrays({ store: "primary" }), 1);
  },

  async "a deposit that was ended cannot commit or be renewed, and what it wrote since is strays again"(
    subject,
  ) {
    const { writer } = subject;
    await reserve(subject, A);
    await writer.endDeposit(DEPOSIT);
    for (const store of ["primary", "replica"])
      await writer.forgetStrays((await writer.listStrays({ store, limit: 100 })).map(({ id }) => id));
    await writer.renewDeposit(DEPOSIT);
    assert.equal(await commit(subject, photos(A), { deposit: DEPOSIT }), "abandoned");
    assert.equal(await writer.isEmpty(), true);
    await writer.endDeposit(DEPOSIT, keysOf(A));
    await assertStrays(subject, A);
  },

  async "committed keys never become strays, even if the deposit does not know that it committed"(subject) {
    await reserve(subject, A);
    await commit(subject, photos(A), { deposit: DEPOSIT });
    assert.deepEqual(await subject.writer.listDeposits(), []);
    await subject.writer.endDeposit(DEPOSIT, keysOf(A));
    await assertStrays(subject);
  },

  async "only an empty registry is filled, and its strays are forgotten"(subject) {
    const { registry, writer } = subject;
    await reserve(subject, A);
    assert.equal(await writer.fill([photos(A), held("example.edu/maps", [])]), true);
    assert.equal(await writer.fill([photos(B)]), false);
    assert.deepEqual([await writer.isEmpty(), await registry.getFile(B.identifier)], [false, undefined]);
    assertIncludes(await registry.getFile(A.identifier), A);
    await writer.endDeposit(DEPOSIT);
    await assertStrays(subject);
  },
};

/** The cases that every {@link RegistryWriter} must pass. */
export function registryWriterContract(
  make: () => RegistryWriterSubject | Promise<RegistryWriterSubject>,
): ContractCase[] {
  return toCases(CHECKS, async () => make());
}
