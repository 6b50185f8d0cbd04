import { formatDeclaration, formatManifestLine, formatTagFile } from "@bagback/bagit-stream";
import { isStorageError, tolerating } from "../../ports/errors.js";
import type { Catalogue } from "../../ports/snapshot/catalogue.js";
import { SnapshotError } from "../../ports/snapshot/errors.js";
import type { Preservation, PreservationCall } from "../../ports/snapshot/preservation.js";
import type { ProvenFile, SnapshotRecord } from "../../ports/snapshot/records.js";
import type { StorageBackend, ThawOptions } from "../../ports/storage.js";
import { Mismatch } from "../../shared/copy/mismatch.js";
import type { IoContext, ObjectAddress } from "../../shared/copy/reading.js";
import { statOf } from "../../shared/copy/reading.js";
import { dayOf } from "./formats/ids.js";
import { ALGORITHMS, PROPERTIES_FILE } from "./formats/layout.js";
import { formatHistoryEvent, type HistoryEvent } from "./history.js";
import { ItemErrors } from "./item-errors.js";
import { eachFile, itemsOf } from "./items.js";
import {
  copyVerified,
  describeText,
  findDamage,
  listAll,
  remove,
  removeUnder,
  within,
  writeText,
} from "./objects.js";
import { type NodeCopy, Retrieval } from "./retrieval.js";

interface NodeOptions {
  nodes: Readonly<Record<string, StorageBackend>>;
  catalogue: Catalogue;
  bridge: StorageBackend;
  io: IoContext;
  thaw: Omit<ThawOptions, "signal">;
}

type TagFile = ProvenFile & { text: string };

/** A snapshot's bag, and where each node has it. */
interface NodeBag {
  record: SnapshotRecord;
  copies: NodeCopy[];
  /**
   * The properties file identifies the snapshot that a bag belongs to, so it is written first and removed
   * last.
   */
  properties: ProvenFile;
  /** BagIt's tag files. The last is written after all else is verified, so it marks a complete copy. */
  tagFiles: TagFile[];
  io: IoContext;
}

/** Bagback's own preservation: an unpacked bag on every node, at `<account>/<snapshot id>/`. */
export class NodePreservation implements Preservation {
  readonly callsBack = false;
  readonly #options: NodeOptions;

  constructor(options: NodeOptions) {
    if (Object.keys(options.nodes).length === 0)
      throw new SnapshotError("INVALID_ARGUMENT", "There is no node.");
    this.#options = options;
  }

  async storeSnapshot(id: string, path: string, call: PreservationCall): Promise<void> {
    const bag = await this.#bag(id, call);
    const checksums = bag.tagFiles.slice(-1).map(({ sha256 }) => sha256);
    await this.#addHistory(id, "SNAPSHOT_BAGGED", { "manifest-checksums": checksums });
    for (const copy of bag.copies) {
      await this.#replicate(bag, { backend: this.#options.bridge, key: path }, copy, call);
      await this.#addHistory(id, "SNAPSHOT_REPLICATED", { node: copy.node });
    }
  }

  async snapshotStatus(id: string, call: PreservationCall): ReturnType<Preservation["snapshotStatus"]> {
    const { copies, tagFiles, io } = await this.#bag(id, call);
    const lastTagFile = tagFiles.at(-1) as TagFile;
    for (const copy of copies) {
      // A lifecycle rule may have moved the bag to cold storage since it was verified. That is not a loss.
      const damage = await findDamage(io, within(copy, lastTagFile.path), lastTagFile).catch(
        tolerating("COLD"),
      );
      if (damage)
        throw new SnapshotError("DAMAGED", `The node ${copy.node} has lost ${lastTagFile.path}. ${damage}`);
    }
    return { status: "preserved", alternateIds: [id] };
  }

  /** Takes each file from the first node that has it whole. */
  async restoreSnapshot(id: string, path: string, call: PreservationCall): Promise<void> {
    const bag = await this.#bag(id, call);
    const { record, io, properties } = bag;
    const directory = { backend: this.#options.bridge, key: path };
    await remove(io, within(directory, PROPERTIES_FILE));
    const present = await listAll(io, directory.backend, { prefix: path });
    const retrieval = new Retrieval(bag.copies, this.#options.thaw);
    const fetch = async (file: ProvenFile, each: IoContext): Promise<void> => {
      const to = within(directory, file.path);
      if (!present.has(file.path) || (await findDamage(each, to, file)))
        await retrieval.fetch(each, file, to);
    };
    await eachFile(
      { ...call, io, phase: "retrieving", total: record },
      itemsOf(this.#options.catalogue, id),
      fetch,
    );
    for (const file of record.files) if (file !== properties) await fetch(file, io);
    await (retrieval.isWhole ? fetch(properties, io) : retrieval.thawIfNeeded(io, properties));
    retrieval.report(call);
  }

  /** The properties file is retrieved last, so while it is absent, other files are still thawing. */
  async restoreStatus(id: string, path: string, call: PreservationCall): Promise<"pending" | "restored"> {
    const io = { ...this.#options.io, signal: call.signal };
    const isThere = () => statOf(io, { backend: this.#options.bridge, key: path + PROPERTIES_FILE });
    if (!(await isThere())) await this.restoreSnapshot(id, path, call);
    return (await isThere()) ? "restored" : "pending";
  }

  async discard(id: string, call: PreservationCall): Promise<void> {
    const { copies, properties, io } = await this.#bag(id, call);
    for (const copy of copies) {
      if (await findDamage(io, within(copy, PROPERTIES_FILE), properties)) continue;
      await removeUnder(io, copy, (path) => path === PROPERTIES_FILE);
      await remove(io, within(copy, PROPERTIES_FILE));
    }
  }

  async #replicate(
    bag: NodeBag,
    staging: ObjectAddress,
    copy: NodeCopy,
    call: PreservationCall,
  ): Promise<void> {
    const { record, io, properties, tagFiles } = bag;
    const present = await listAll(io, copy.backend, { prefix: copy.key });
    if (present.size > 0 && (await findDamage(io, within(copy, PROPERTIES_FILE), properties))) {
      const message = `${copy.backend.url(copy.key)} holds another snapshot's bag, which is left as it is.`;
      throw new SnapshotError("SNAPSHOT_EXISTS", message);
    }
    const files = (): AsyncIterable<ProvenFile> => itemsOf(this.#options.catalogue, record.id);
    if (present.size > 0) {
      // The space may have changed since an earlier attempt, so remove the files that no longer belong.
      const wanted = new Set(record.files.map(({ path }) => path));
      for await (const { path } of files()) wanted.add(path);
      await removeUnder(io, copy, (path) => wanted.has(path));
    }

    const errors = new ItemErrors();
    const send = async (file: ProvenFile, each: IoContext): Promise<void> => {
      const to = within(copy, file.path);
      if (present.has(file.path) && !(await findDamage(each, to, file))) return;
      await copyVerified(each, within(staging, file.path), to, file).catch((error) => {
        if (!(error instanceof Mismatch) && !isStorageError(error, "NOT_FOUND", "INVALID_KEY")) throw error;
        errors.add(file.path, `It could not be copied from bridge storage. ${error.message}`);
      });
    };
    const verify = async (file: ProvenFile, each: IoContext): Promise<void> => {
      const damage = await findDamage(each, within(copy, file.path), file);
      if (damage) errors.add(file.path, damage);
    };
    const check = (): void => errors.throwIfAny("DAMAGED", `The node ${copy.node} has no whole copy`);

    for (const file of record.files.toReversed()) {
      await send(file, io);
      check();
    }
    await eachFile({ ...call, io, phase: "replicating", total: record }, files(), send);
    check();
    await eachFile({ ...call, io, phase: "verifying", total: record }, files(), verify);
    for (const file of record.files) await verify(file, io);
    for (const file of tagFiles) {
      check();
      await writeText(io, copy, file.path, [file.text]);
      await verify(file, io);
    }
    check();
  }

  async #bag(id: string, { signal }: PreservationCall): Promise<NodeBag> {
    const record = (await this.#options.catalogue.get("snapshot", id)) as SnapshotRecord;
    const io = { ...this.#options.io, signal };
    const tagFiles: TagFile[] = [];
    const add = async (path: string, text: string) =>
      tagFiles.push({ ...(await describeText(io, path, text)), text });
    const tags = {
      "Source-Organization": record.space.account,
      "Bagging-Date": dayOf(record.startDate),
      "External-Identifier": id,
      "Payload-Oxum": `${record.bytes}.${record.items}`,
    };
    await add("bagit.txt", formatDeclaration("0.97"));
    await add(
      "bag-info.txt",
      formatTagFile(Object.entries(tags).map(([label, value]) => ({ label, value }))),
    );
    const listed = [...tagFiles, ...record.files];
    for (const name of ALGORITHMS) {
      const lines = listed.map((file) => formatManifestLine(file[name], file.path, "0.97"));
      await add(`tagmanifest-${name}.txt`, lines.join(""));
    }
    const key = `${id.split("_")[0]}/${id}/`;
    const copies = Object.entries(this.#options.nodes).map(([node, backend]) => ({ node, backend, key }));
    return { record, copies, properties: record.files.at(-1) as ProvenFile, tagFiles, io };
  }

  #addHistory(id: string, action: string, more: HistoryEvent): Promise<void> {
    const history = formatHistoryEvent({
      "snapshot-action": action,
      "snapshot-id": id,
      "bag-ids": [id],
      ...more,
    });
    return this.#options.catalogue.addHistory(
      id,
      { historyDate: this.#options.io.clock.now(), history },
      { once: true },
    );
  }
}
