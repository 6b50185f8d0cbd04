import { isStorageError } from "../../ports/errors.js";
import { RecoveryError } from "../../ports/recovery/errors.js";
import type { Listing, MeasuredFile } from "../../ports/recovery/store.js";
import type {
  Package,
  PackageCopy,
  RecoveryRequest,
  RecoveryStep,
  Whereabouts,
} from "../../ports/recovery/types.js";
import { Assessment } from "./assess.js";
import type { Holder } from "./context.js";
import { absentFrom, differences, measure, mirror, NOTHING, verify } from "./copies/mirror.js";
import { locationFor, requireWritable, type Spot, spotIn, spotOf, whereaboutsOf } from "./copies/spot.js";
import { inventoryIn } from "./fixity.js";
import { baseName, pointerPathOf } from "./names.js";
import { newPointer, parsePointer, readPointer, redescribed, withEvent, writePointer } from "./pointer.js";
import { type Amendment, type Happening, inventoryOf } from "./records.js";

/** The copy that passed. From here on, only bytes with these digests are stored. */
export interface Plan extends Pick<Package, "size" | "checksum"> {
  listing: Listing;
  inventory?: MeasuredFile[];
  compression?: string;
  /** Of the event in the pointer file. */
  eventId: string;
}

/** What a step achieved. With no `step` to come, the copy in hand is done with. */
export interface Progress extends Omit<Amendment, "request" | "messages"> {
  request?: Partial<RecoveryRequest>;
  step?: RecoveryStep;
}

const passed = (type: Happening["type"], detail: string): Happening => ({ type, outcome: "success", detail });

/** The steps for one copy of a package. Each can be cut off anywhere and taken again. None saves a record. */
export class Steps {
  readonly #holder: Holder;
  readonly #package: Package;
  readonly #request: RecoveryRequest;
  readonly #index: number;
  readonly #copy: PackageCopy;

  constructor(holder: Holder, held: Package, request: RecoveryRequest) {
    this.#holder = holder;
    this.#package = held;
    this.#request = request;
    this.#index = request.step?.copy ?? 0;
    this.#copy = held.replicas[this.#index - 1] ?? held;
  }

  async check(): Promise<Progress> {
    const known = { package: this.#package, inventory: await inventoryOf(this.#holder, this.#package) };
    const candidate = await new Assessment(this.#holder, known).choose(this.#request.decision?.replica);
    const { copy, identity, obstacle = "" } = candidate;
    if (obstacle || !copy || !identity) throw new RecoveryError("NOT_RECOVERED", obstacle);
    const algorithm = this.#package.checksum?.algorithm ?? "sha256";
    const value = copy.digests[algorithm];
    const plan: Plan = {
      listing: copy.listing,
      size: copy.size,
      inventory: inventoryIn(copy),
      compression: copy.compression,
      checksum: value === undefined ? undefined : { algorithm, value },
      eventId: this.#holder.runtime.randomId(),
    };
    const isProven = identity.verdict === "proven";
    const detail = `${copy.spot.shown} is sound. ${identity.message}`;
    return {
      step: this.#then("backing-up"),
      request: { identity, source: whereaboutsOf(copy.spot) },
      documents: { plan },
      events: [{ type: "validation", outcome: isProven ? "success" : "warning", detail }],
    };
  }

  async backUp(): Promise<Progress> {
    const target = await this.#spot(this.#copy);
    const backup = await this.#backup();
    const before = await measure(this.#holder, target);
    if (this.#index > 0 && differences(before.files, (await this.#plan()).listing.files).length === 0) {
      return { events: [passed("fixity check", `The replica ${target.shown} is good.`)] };
    }
    requireWritable(target);
    await mirror(this.#holder, target, backup, before);
    await verify(this.#holder, backup, before);
    const isKept = before.files.length > 0;
    const detail = isKept
      ? `is kept, and verified, as ${backup.shown}.`
      : "is missing, so there is nothing to keep.";
    return {
      step: this.#then("replacing"),
      request: isKept && this.#index === 0 ? { backup: backup.shown } : {},
      documents: { before },
      events: [passed("backup", `${target.shown} ${detail}`)],
    };
  }

  /** Half a backup would pass for a whole one. */
  async discardBackup(): Promise<void> {
    const backup = await this.#backup();
    await mirror(this.#holder, backup, backup, NOTHING);
  }

  async replace(): Promise<Progress> {
    const { listing } = await this.#plan();
    const source = await this.#source();
    const target = await this.#spot(this.#copy);
    const events = [
      ...(await this.#overwrite(source, target, listing)),
      passed(
        this.#index === 0 ? "replacement" : "replication",
        `${target.shown} was replaced from ${source.shown}.`,
      ),
    ];
    try {
      await verify(this.#holder, target, listing);
      events.push(passed("fixity check", `${target.shown} reads back as the copy that passed.`));
    } catch (error) {
      if (!isStorageError(error, "COLD")) throw error;
      const detail = `${target.shown} was proven as it was written, but is too cold to be read back.`;
      events.push({ type: "fixity check", outcome: "warning", detail });
    }
    return { step: this.#then("recording"), events };
  }

  /** Makes the pointer file true of the new bytes. */
  async point(): Promise<Progress> {
    const { form, type } = this.#package;
    const { checksum, size, compression, eventId } = await this.#plan();
    if (form === "folder" || !checksum || (this.#index > 0 && !this.#copy.pointer)) return {};
    const { uuid, pointer } = this.#copy;
    const spot = pointer
      ? await this.#spot(pointer)
      : spotIn(await locationFor(this.#holder, "SS"), pointerPathOf(uuid), form);
    const fullPath = (await this.#spot(this.#copy)).shown;
    const description = { uuid, type, form, size, checksum, compression, fullPath };
    const { id, decision, identity } = this.#request;
    const at = this.#holder.runtime.now();
    const detail = `Replaced under recovery request ${id}, approved by ${decision?.admin}: ${decision?.reason} (${identity?.message})`;
    const stored = await readPointer(this.#holder, spot);
    const base =
      stored && parsePointer(stored).checksum
        ? redescribed(stored, description)
        : newPointer(description, at);
    const xml = withEvent(base, { id: eventId, at, type: "recovery", detail });
    if (xml !== stored) {
      requireWritable(spot);
      await this.#keepPointer(stored, spot);
      await writePointer(this.#holder, spot, xml);
    }
    return {
      package: this.#index === 0 ? { pointer: whereaboutsOf(spot) } : {},
      events: [passed("metadata modification", `${spot.shown} has the digest, the size and the event.`)],
    };
  }

  /** Whether the pointer file would be untrue if it stayed as it is. */
  async outdatesPointer(): Promise<boolean> {
    const recorded = this.#package.checksum;
    const { checksum } = await this.#plan();
    return this.#index === 0 && recorded !== undefined && recorded.value !== checksum?.value;
  }

  /** The records of the package, once its stored copy is the new one. */
  async renew(progress: Progress): Promise<Progress> {
    if (this.#index > 0) return progress;
    const { size, checksum, inventory } = await this.#plan();
    const lastCheck = { at: this.#holder.runtime.now(), success: true, message: "" };
    return {
      ...progress,
      package: { ...progress.package, size, checksum, lastCheck },
      documents: inventory ? { inventory } : {},
    };
  }

  async rollBack(): Promise<Progress> {
    const before = await this.#before();
    const target = await this.#spot(this.#copy);
    const events = await this.#overwrite(await this.#backup(), target, before);
    await verify(this.#holder, target, before);
    return { events: [...events, passed("rollback", `${target.shown} is as it was before.`)] };
  }

  /** A step may be taken again days later, when people have added files or tidied copies away. */
  async #overwrite(from: Spot, target: Spot, wanted: Listing): Promise<Happening[]> {
    const events: Happening[] = [];
    await mirror(this.#holder, from, target, wanted, async (doomed) => {
      const notBackedUp = await this.#notIn(await this.#backup(), await this.#before(), doomed);
      const files = await this.#notIn(await this.#source(), (await this.#plan()).listing, notBackedUp);
      if (files.length === 0) return;
      const spare = await this.#backup(`more-${this.#holder.runtime.randomId()}/${baseName(target.path)}`);
      await mirror(this.#holder, target, spare, { files, emptyFolders: [] });
      await verify(this.#holder, spare, { files, emptyFolders: [] });
      const detail = `What had no other copy in ${target.shown} is kept as ${spare.shown}.`;
      events.push({ type: "backup", outcome: "warning", detail });
    });
    return events;
  }

  /** Those of `files` that a copy with this listing never had, or cannot be seen to have now. */
  async #notIn(spot: Spot, listing: Listing, files: MeasuredFile[]): Promise<MeasuredFile[]> {
    const digests = new Map(listing.files.map(({ path, sha256 }) => [path, sha256]));
    const wasThere = ({ path, sha256 }: MeasuredFile): boolean => digests.get(path) === sha256;
    const expected = files.filter(wasThere);
    const gone = await absentFrom(this.#holder, spot, expected).catch(() => expected);
    return [...files.filter((file) => !wasThere(file)), ...gone];
  }

  async #keepPointer(xml: string | undefined, { path }: Spot): Promise<void> {
    if (xml !== undefined) await writePointer(this.#holder, await this.#backup(baseName(path)), xml);
  }

  #then(name: RecoveryStep["name"]): RecoveryStep {
    return { name, copy: this.#index };
  }

  #plan(): Promise<Plan> {
    return this.#holder.store.getDocument(this.#package.uuid, "plan") as Promise<Plan>;
  }

  #before(): Promise<Listing> {
    return this.#holder.store.getDocument(this.#package.uuid, "before") as Promise<Listing>;
  }

  /** The stored copy is replaced from the one that passed, and the replicas from the stored copy. */
  #source(): Promise<Spot> {
    return this.#spot(this.#index === 0 ? (this.#request.source as Whereabouts) : this.#package);
  }

  #spot(whereabouts: Whereabouts): Promise<Spot> {
    return spotOf(this.#holder, whereabouts, this.#package.form);
  }

  /** The time keeps the name its own even if the records are lost and the ids start again. */
  async #backup(name = baseName(this.#copy.path)): Promise<Spot> {
    const { id, decision } = this.#request;
    const time = new Date(decision?.at ?? 0).toISOString().replace(/[-:]|\.\d+/g, "");
    const folder = `backup/${time}-request-${id}${this.#index > 0 ? `/replica-${this.#index}` : ""}`;
    return spotIn(await locationFor(this.#holder, "AR"), `${folder}/${name}`, this.#package.form);
  }
}
