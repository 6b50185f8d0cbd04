// The second reading of a bag, which sends its new and changed files to every writable store.
import { readBag } from "@bagback/bagit-stream/node";
import { type Context, ioOf } from "../../archive/context.js";
import type { StorageBackend } from "../../ports/storage.js";
import { MiB } from "../../shared/bytes.js";
import { forEach } from "../../shared/concurrency.js";
import type { IoContext } from "../../shared/copy/reading.js";
import { bagChanged, EntryContent } from "./content.js";
import type { IncomingBag } from "./examine.js";
import { metadataOf } from "./metadata.js";
import type { DepositOptions } from "./options.js";
import { type Assignment, goesInParts, type Parcel, sendInParts, sendWhole } from "./send.js";
import { TaskWindow } from "./window.js";

const IN_FLIGHT = { tasks: 32, bytes: 48 * MiB };
/** What a file that goes in parts holds at one time. */
const HELD_PER_FILE = 24 * MiB;

/** Reads the bag once, and has `send` at work on several of these files at a time. */
async function sendEach(
  io: IoContext,
  bag: IncomingBag,
  assignments: readonly Assignment[],
  send: (io: IoContext, parcel: Parcel) => Promise<void>,
): Promise<void> {
  if (assignments.length === 0) return;
  const waiting = new Map(assignments.map((each) => [each.file.path, each]));
  const window = new TaskWindow(IN_FLIGHT, io.signal);
  const inWindow = { ...io, signal: window.signal };
  try {
    for await (const entry of readBag(bag.path, { mode: "fast", signal: window.signal })) {
      const assignment = waiting.get(entry.path);
      if (!assignment) continue;
      const { file, key } = assignment;
      if (entry.size !== file.size) throw bagChanged(entry.path);
      const from = new EntryContent(bag.path, entry);
      const parcel = { file, key, from, metadata: metadataOf({ object: bag.identifier, ...file }) };
      await window.add(Math.min(file.size, HELD_PER_FILE), () =>
        send(inWindow, parcel).finally(() => from.close()),
      );
      await from.passed;
      waiting.delete(entry.path);
      if (waiting.size === 0) break;
    }
    for (const path of waiting.keys()) throw bagChanged(path);
  } catch (error) {
    window.abort(error);
  }
  await window.drain();
}

/** Gives the function that counts what has arrived. It reports the mean over the stores. */
function progressOf(assignments: readonly Assignment[], stores: number, { onProgress }: DepositOptions) {
  const bytesTotal = assignments.reduce((sum, { file }) => sum + file.size, 0);
  const arrived = { bytes: 0, copies: 0 };
  return (bytes: number, copies: number): void => {
    arrived.bytes += bytes;
    arrived.copies += copies;
    onProgress?.({
      phase: "storing",
      bytesDone: Math.floor(arrived.bytes / stores),
      bytesTotal,
      filesDone: Math.floor(arrived.copies / stores),
      filesTotal: assignments.length,
    });
  };
}

/** A file that goes in parts is never held whole, so each further store has a reading of its own for those. */
export async function storeFiles(
  context: Context,
  bag: IncomingBag,
  assignments: readonly Assignment[],
  options: DepositOptions,
): Promise<void> {
  const stores = Object.values(context.writable);
  const large = assignments.filter(({ file }) => goesInParts(file));
  const count = progressOf(assignments, stores.length, options);

  async function send(io: IoContext, parcel: Parcel, store: StorageBackend): Promise<void> {
    if (!goesInParts(parcel.file)) {
      await sendWhole(io, parcel, stores);
      return count(parcel.file.size * stores.length, stores.length);
    }
    let counted = 0;
    await sendInParts(io, parcel, store, (bytes) => {
      count(bytes - counted, 0);
      counted = bytes;
    });
    count(0, 1);
  }

  await forEach(stores, { width: stores.length, signal: options.signal }, (store, signal) =>
    sendEach(ioOf(context, signal), bag, store === stores[0] ? assignments : large, (io, parcel) =>
      send(io, parcel, store),
    ),
  );
}
