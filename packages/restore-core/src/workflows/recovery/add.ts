import { tolerating } from "../../ports/errors.js";
import { RecoveryError } from "../../ports/recovery/errors.js";
import type { RecoveryLocation } from "../../ports/recovery/locations.js";
import type { MeasuredFile } from "../../ports/recovery/store.js";
import type { Package } from "../../ports/recovery/types.js";
import { quoted } from "../../shared/text.js";
import { type Holder, holding, type RecoveryContext } from "./context.js";
import { type Inspection, inspect, openFile } from "./copies/inspect.js";
import { differences, measure, mirror, verify } from "./copies/mirror.js";
import { locationFor, type Spot, spotIn, whereaboutsOf } from "./copies/spot.js";
import { soundnessOf, summaryOf } from "./fixity.js";
import { otherUuidIn } from "./identity.js";
import { parseName, pointerPathOf, quadsOf, requireUuid } from "./names.js";
import { newPointer, parsePointer, readPointer, relocated, writePointer } from "./pointer.js";
import { commit, type Happening, packageOf } from "./records.js";

/** A package to store a copy of. */
export interface NewPackage {
  /** The folder or bucket that it lies in. If its pointer file lies there too, that is checked and kept. */
  from: Pick<RecoveryLocation, "backend" | "prefix" | "path" | "folders">;
  /** `<name>-<uuid>`, with the extension of its form. */
  name: string;
  pipeline: string;
  /** By default its pointer file or its contents tell. */
  type?: "AIP" | "AIC";
  /** The account behind it. */
  agent?: string;
}

/** A collection has no objects, only the METS files of its members. */
function isCollection(files: readonly MeasuredFile[]): boolean {
  const has = (start: string): boolean => files.some(({ path }) => path.startsWith(start));
  return has("data/metadata/METS.") && !has("data/objects/");
}

async function requireSound(
  context: RecoveryContext,
  spot: Spot,
  recorded: Package["checksum"],
): Promise<Inspection> {
  const refusal = (why: string) =>
    new RecoveryError("INVALID_PACKAGE", `${quoted(spot.shown)} was not added. ${why}`);
  const found = await inspect(context, spot, recorded?.algorithm);
  if (!found.present) throw refusal("It is missing or empty.");
  if (recorded && found.digests[recorded.algorithm] !== recorded.value) {
    throw refusal(`It lacks the ${recorded.algorithm} digest that the pointer file beside it records.`);
  }
  const opened = found.bag ? found : await openFile(context, found);
  const soundness = soundnessOf(opened);
  if (!soundness.success) throw refusal(summaryOf(soundness));
  return opened;
}

/** Only a recovery replaces stored bytes. What an interrupted try has left is part of this very package. */
async function storeCopy(holder: Holder, { spot, listing }: Inspection, target: Spot): Promise<void> {
  const present = await measure(holder, target);
  if (differences(present.files, listing.files).some(({ stored }) => stored)) {
    throw new RecoveryError(
      "PACKAGE_EXISTS",
      `Something else lies at ${quoted(target.shown)}. Adopt it, or move it away.`,
    );
  }
  await mirror(holder, spot, target, listing);
  await verify(holder, target, listing).catch(tolerating("COLD"));
}

async function store(holder: Holder, given: NewPackage, source: Spot, uuid: string): Promise<void> {
  const { name, agent } = given;
  const { form } = source;
  const taken = new RecoveryError(
    "PACKAGE_EXISTS",
    `The package ${uuid} is stored already. To replace it, request a recovery.`,
  );
  if (await holder.store.getPackage(uuid)) throw taken;
  const beside =
    form === "folder"
      ? undefined
      : await readPointer(holder, spotIn(source.location, `pointer.${uuid}.xml`, form));
  const facts = beside === undefined ? undefined : parsePointer(beside);
  const found = await requireSound(holder, source, facts?.checksum);
  const inventory = found.bag?.files ?? [];

  const path = `${quadsOf(uuid)}/${name}`;
  const target = spotIn(await locationFor(holder, "AS"), path, form);
  const replicas = (await holder.locations())
    .filter(({ purpose, takesNew }) => purpose === "RP" && takesNew)
    .map((each) => spotIn(each, path, form));
  for (const spot of [target, ...replicas]) await storeCopy(holder, found, spot);

  const now = holder.runtime.now();
  const held: Package = {
    uuid,
    name,
    form,
    ...whereaboutsOf(target),
    size: found.size,
    pipeline: given.pipeline,
    storedAt: now,
    type: given.type ?? (facts?.isCollection || isCollection(inventory) ? "AIC" : "AIP"),
    replicas: replicas.map((spot) => ({ uuid: holder.runtime.randomId(), ...whereaboutsOf(spot) })),
    status: "UPLOADED",
    lastCheck: { at: now, success: true, message: "" },
    revision: 0,
  };
  if (form !== "folder") {
    const checksum = facts?.checksum ?? { algorithm: "sha256", value: found.digests.sha256 as string };
    const description = { ...held, form, checksum, fullPath: target.shown, compression: found.compression };
    const pointer = spotIn(await locationFor(holder, "SS"), pointerPathOf(uuid), form);
    await writePointer(
      holder,
      pointer,
      beside && facts?.checksum ? relocated(beside, target.shown) : newPointer(description, now),
    );
    Object.assign(held, { checksum, pointer: whereaboutsOf(pointer) });
  }
  const other = otherUuidIn(found.bag, uuid);
  const events: Happening[] = [
    {
      type: "ingestion",
      outcome: "success",
      detail: `${source.shown} is sound, and is stored as ${target.shown}.`,
      agent,
    },
    ...(other ? [{ type: "validation", outcome: "warning", detail: other } as const] : []),
    ...replicas.map(
      ({ shown }): Happening => ({
        type: "replication",
        outcome: "success",
        detail: `A replica is stored as ${shown}.`,
      }),
    ),
  ];
  if (!(await commit(holder, held, { events, documents: { inventory } }))) throw taken;
}

export async function addPackage(context: RecoveryContext, given: NewPackage): Promise<Package> {
  const pipeline = requireUuid(given.pipeline);
  const parsed = given.name.includes("/") ? undefined : parseName(given.name);
  if (!parsed) {
    const forms = "NAME-UUID for a folder, or NAME-UUID with .7z, .tar, .tar.gz or .tar.bz2";
    throw new RecoveryError(
      "INVALID_ARGUMENT",
      `${quoted(given.name)} is not named as a package is: ${forms}.`,
    );
  }
  const source = spotIn({ ...given.from, uuid: "", purpose: "AR", description: "" }, given.name, parsed.form);
  await holding(context, parsed.uuid, (holder) => store(holder, { ...given, pipeline }, source, parsed.uuid));
  return packageOf(context, parsed.uuid);
}
