// Enters a package that lies in the stores and that the records lack. With a description nothing is
// guessed. Without one, the pointer file or else the package itself is read. No file is replaced.

import { tolerating } from "../../ports/errors.js";
import type { RecoveryLocation } from "../../ports/recovery/locations.js";
import type { MeasuredFile } from "../../ports/recovery/store.js";
import type { LocationPath, Package, PackageCopy, PackageEvent } from "../../ports/recovery/types.js";
import { utf8 } from "../../shared/bytes.js";
import { statOf } from "../../shared/copy/reading.js";
import { quoted } from "../../shared/text.js";
import type { RecoveryContext } from "./context.js";
import {
  addressIn,
  listCopy,
  locationFor,
  locationPathOf,
  type PackageAddress,
  resolveAddress,
} from "./copies/address.js";
import type { Description } from "./descriptions/format.js";
import { faultOf } from "./descriptions/stored.js";
import { type CheckedCopy, checkCopy, inventoryIn, summaryOf } from "./fixity.js";
import { isCollection, otherUuidIn } from "./identity.js";
import { baseName, pointerPathOf, quadsOf } from "./names.js";
import { PointerFile, readPointer, writePointer } from "./pointer.js";
import { commit, type NewEvent } from "./records.js";
import type { FoundPackage } from "./scanner.js";

const UNKNOWN_PIPELINE = "00000000-0000-0000-0000-000000000000";

/** A record that is about to be entered. */
interface Draft {
  package: Package;
  inventory?: MeasuredFile[];
  pointerText?: string;
  history?: NewEvent[];
  warnings: string[];
}

/** What entering gives: the warnings, or undefined if another process was first. */
type Entered = string[] | undefined;

async function pointerAddress(context: RecoveryContext, uuid: string): Promise<PackageAddress> {
  return addressIn(await locationFor(context, "SS"), pointerPathOf(uuid), "tar");
}

/** Writes the pointer file unless there is one. */
async function placePointer(context: RecoveryContext, draft: Draft): Promise<LocationPath | undefined> {
  const { form, checksum, uuid } = draft.package;
  if (form === "folder") return undefined;
  const address = await pointerAddress(context, uuid);
  if (await statOf(context, address)) return locationPathOf(address);
  if (!checksum) return undefined;
  const fullPath = (await resolveAddress(context, draft.package, form)).displayPath;
  const bytes = draft.pointerText
    ? utf8(draft.pointerText)
    : (
        await PointerFile.create({ ...draft.package, form, checksum, fullPath }, context.runtime.now())
      ).toBytes();
  if (!draft.pointerText) draft.warnings.push("Its pointer file is lost, so a new one was written.");
  await writePointer(context, address, bytes).catch(tolerating("CHANGED"));
  return locationPathOf(address);
}

async function enter(context: RecoveryContext, draft: Draft): Promise<Entered> {
  const pkg = { ...draft.package, pointer: await placePointer(context, draft) };
  const events: NewEvent[] = [
    ...(draft.history ?? []),
    {
      type: "adoption",
      outcome: "success",
      detail: "The records lacked it, so it was entered from storage.",
    },
    ...draft.warnings.map((detail): NewEvent => ({ type: "adoption", outcome: "warning", detail })),
  ];
  const isEntered = await commit(context, pkg, { events, documents: { inventory: draft.inventory } });
  return isEntered ? draft.warnings.map((warning) => `${pkg.name}: ${warning}`) : undefined;
}

/** The events in a description that the records lack. */
export async function unrecordedEvents(
  { store }: RecoveryContext,
  { uuid, events }: Description,
): Promise<Description["events"]> {
  const keyOf = ({ at, type, detail }: Pick<PackageEvent, "at" | "type" | "detail">) =>
    `${at} ${type} ${detail}`;
  const known = new Set((await store.listEvents({ package: uuid })).map(keyOf));
  return events.filter((event) => !known.has(keyOf(event)));
}

/**
 * Enters a package, unread, from its description. `stores` are those that could be listed. A copy that
 * is missing from a store which describes it is entered too, so that it can be recovered.
 */
export async function enterDescribed(
  context: RecoveryContext,
  description: Description & { number: number },
  stores: readonly { location: RecoveryLocation; describesIt: boolean }[],
): Promise<Entered> {
  const { uuid, name, form, type, pipeline, storedAt, size, checksum, isDeleted } = description;
  const path = `${quadsOf(uuid)}/${name}`;
  const warnings: string[] = [];
  const copies: PackageCopy[] = [];
  for (const { location, describesIt } of stores) {
    const address = addressIn(location, path, form);
    const { files } = await listCopy(context, address);
    if (files.length === 0 && !describesIt) continue;
    if (!isDeleted && files.reduce((sum, file) => sum + file.size, 0) !== size) {
      const fault = files.length === 0 ? "is missing" : "does not have the size that is described";
      warnings.push(`${quoted(address.displayPath)} ${fault}.`);
    }
    const replica = description.copies.slice(1).find(({ store }) => store === location.descriptions?.store);
    copies.push({ ...locationPathOf(address), uuid: replica?.uuid ?? context.runtime.randomId() });
  }
  if (copies.length < description.copies.length)
    warnings.push(`Only ${copies.length} of its ${description.copies.length} stores could be found.`);
  const [main, ...replicas] = copies as [PackageCopy, ...PackageCopy[]];
  return enter(context, {
    package: {
      ...main,
      ...{ uuid, name, form, type, pipeline, storedAt, size, checksum, replicas },
      status: isDeleted ? "DELETED" : "UPLOADED",
      descriptionNumber: description.number,
      revision: 0,
    },
    inventory: description.files,
    pointerText: description.pointer,
    history: await unrecordedEvents(context, description),
    warnings,
  });
}

/** Takes the digest, size and type from a pointer file that has survived. Gives whether there is one. */
async function fillFromPointer(context: RecoveryContext, draft: Draft): Promise<boolean> {
  const { uuid, form } = draft.package;
  try {
    const file =
      form === "folder" ? undefined : await readPointer(context, await pointerAddress(context, uuid));
    if (!file?.info.checksum) return false;
    const { checksum, size = draft.package.size, isCollection } = file.info;
    Object.assign(draft.package, { checksum, size, type: isCollection ? "AIC" : "AIP" });
    return true;
  } catch (error) {
    draft.warnings.push(faultOf(context, error));
    return false;
  }
}

/** Takes the digests and the type from the first copy that is a valid bag. */
async function fillFromContents(context: RecoveryContext, draft: Draft): Promise<void> {
  const pkg = draft.package;
  for (const where of [pkg, ...pkg.replicas]) {
    const address = await resolveAddress(context, where, pkg.form);
    let copy: CheckedCopy;
    try {
      copy = await checkCopy(context, { package: pkg, inventory: undefined }, address);
    } catch (error) {
      draft.warnings.push(`${quoted(address.displayPath)} could not be read. ${faultOf(context, error)}`);
      continue;
    }
    const fault = copy.validity.success ? otherUuidIn(copy.bag, pkg.uuid) : summaryOf(copy.validity);
    if (fault) {
      draft.warnings.push(`${quoted(address.displayPath)} did not pass. ${fault}`);
      continue;
    }
    const { sha256: value } = copy.digests;
    pkg.checksum = value === undefined ? undefined : { algorithm: "sha256", value };
    pkg.size = copy.size;
    pkg.type = isCollection(copy.files) ? "AIC" : "AIP";
    draft.inventory = inventoryIn(copy);
    draft.warnings.push(
      `Its digests and type are those that ${quoted(address.displayPath)}, a valid bag, has now.`,
    );
    return;
  }
  draft.warnings.push("No copy passed, so it is entered as an AIP with no digest.");
}

/** Enters a package that has no description, such as one that an earlier release stored. */
export async function enterUndescribed(
  context: RecoveryContext,
  [main, ...replicas]: readonly [FoundPackage, ...FoundPackage[]],
): Promise<Entered> {
  const [only, other] = (await context.store.listPipelines()).filter(({ uuid }) => uuid !== UNKNOWN_PIPELINE);
  const pipeline = only && !other ? only.uuid : UNKNOWN_PIPELINE;
  const draft: Draft = {
    package: {
      ...main,
      name: baseName(main.path),
      type: "AIP",
      pipeline,
      status: "UPLOADED",
      replicas: replicas.map(({ location, path }) => ({ location, path, uuid: context.runtime.randomId() })),
      revision: 0,
    },
    warnings: [
      `It has no description, so its pipeline is guessed to be ${pipeline}, and its time is that of its files.`,
    ],
  };
  if (!(await fillFromPointer(context, draft))) await fillFromContents(context, draft);
  return enter(context, draft);
}
