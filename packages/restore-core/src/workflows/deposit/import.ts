// Writes the inventories of objects that only the database describes: those of the first release, those
// that a rebuild guessed from metadata, and those changed with `registry.record`. No file is copied.

import type { ObjectRecord } from "../../ports/registry.js";
import type { CallOptions } from "../../ports/storage.js";
import { collect, forEach } from "../../shared/concurrency.js";
import { catchUp } from "./catch-up.js";
import type { DepositContext } from "./context.js";
import type { NewVersion } from "./draft.js";
import { VersionDraft } from "./draft.js";
import type { Standing } from "./standing.js";

/** All that the record has beyond its latest version. */
async function describeRecord(
  context: DepositContext,
  { identifier, history, latest, lacksInventory }: Standing,
): Promise<NewVersion | undefined> {
  // An import keeps the revision, so only this shows that another command has made it meanwhile.
  if (!lacksInventory) return undefined;
  const { registry, history: past } = context;
  const object = (await registry.getObject(identifier)) as ObjectRecord;
  const described = new Map<string, number>();
  for await (const { path, events = [] } of past.listFilesAsOf(identifier, latest?.number ?? 0))
    described.set(path, events.length);
  const files = (await collect(registry.listFiles(object))).map((file) => ({
    ...file,
    events: file.events?.slice(described.get(file.path)),
  }));
  const earlier = await collect(past.listEventsAsOf(identifier, latest?.number ?? 0));
  return {
    kind: "import",
    createdAt: history?.updatedAt ?? 0,
    object,
    files: files.filter(({ events }) => events?.length),
    events: (await collect(registry.listEvents(object))).slice(earlier.length),
    digests: latest ? undefined : await collect(past.listDigests(identifier)),
  };
}

/** Catches up on an object that is about to be changed, and sees that its inventories say all that its record does. */
export async function prepareForChange(
  context: DepositContext,
  identifier: string,
  options: CallOptions,
): Promise<Standing> {
  for (;;) {
    const standing = await catchUp(context, identifier, { ...options, patient: true });
    if (!standing.lacksInventory) return standing;
    await VersionDraft.with(context, identifier, (draft) =>
      draft.publish(standing.history?.revision, (now) => describeRecord(context, now), options),
    );
  }
}

/** Gives every object that lacks one an inventory. */
export async function importAll(context: DepositContext, options: CallOptions): Promise<void> {
  const identifiers = await collect(context.history.listIdentifiers({ withoutInventory: true }));
  if (identifiers.length === 0) return;
  const count = identifiers.length === 1 ? "1 object" : `${identifiers.length} objects`;
  context.log.warn(
    {},
    `Writing inventories for ${count} that only the database describes. No file is copied.`,
  );
  await forEach(identifiers, { width: 4, signal: options.signal }, async (identifier, signal) => {
    await prepareForChange(context, identifier, { signal });
  });
}
