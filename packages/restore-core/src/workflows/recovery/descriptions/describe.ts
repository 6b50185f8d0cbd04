// Writes a package's description to the stores. A change is committed first, with a new number, so a
// description only ever says what was true, however late a frozen process writes it.

import type { RecoveryLocation } from "../../../ports/recovery/locations.js";
import type { Package, PackageEvent, RecoveryRequest } from "../../../ports/recovery/types.js";
import { fromUtf8 } from "../../../shared/bytes.js";
import { RemovalRefusedError } from "../../../shared/removal/grounds.js";
import type { RecoveryContext } from "../context.js";
import { addressIn, listCopy, requireOurs } from "../copies/address.js";
import { pointerWithDigest } from "../pointer.js";
import { inventoryOf, type NewEvent, packageOf, updatePackage } from "../records.js";
import { type ClosedRequest, DESCRIPTION_FORMAT, type Description } from "./format.js";
import {
  fallbackLocations,
  faultOf,
  listDescriptions,
  readFirst,
  storesOf,
  writeDescription,
} from "./stored.js";

/** Save this with any change that the stores must hear of, and then call {@link describe}. */
export function needsNewDescription({ descriptionNumber = 0 }: Package): Partial<Package> {
  return { descriptionNumber: descriptionNumber + 1 };
}

function closedRequest(request: RecoveryRequest): ClosedRequest[] {
  const { id, createdAt, decision, backup, failure, warnings, closedAt } = request;
  const status = request.ending ?? request.status;
  if (status === "pending" || status === "approved") return [];
  return [{ id, createdAt, status, decision, backup, failure, warnings, closedAt }];
}

const isRoutineCheck = ({ type, request }: PackageEvent): boolean =>
  type === "fixity check" && request === undefined;

async function descriptionOf(context: RecoveryContext, pkg: Package): Promise<Description> {
  const { uuid, name, form, type, pipeline, storedAt, size, checksum } = pkg;
  const stores = new Map((await context.locations()).map((each) => [each.uuid, each.descriptions?.store]));
  const pointer =
    checksum && (await pointerWithDigest(context, pkg, { [checksum.algorithm]: checksum.value }));
  const events = (await context.store.listEvents({ package: uuid })).filter((each) => !isRoutineCheck(each));
  return {
    format: DESCRIPTION_FORMAT,
    ...{ uuid, name, form, type, pipeline, storedAt, size, checksum },
    isDeleted: pkg.status === "DELETED",
    hasEarlierVersion: pkg.hasEarlierVersion,
    copies: [pkg, ...pkg.replicas].map((copy) => ({ store: stores.get(copy.location), uuid: copy.uuid })),
    pointer: pointer && fromUtf8(pointer.toBytes()),
    requests: (await context.store.listRequests({ package: uuid })).flatMap(closedRequest).reverse(),
    events: events.map(({ package: _, request: __, ...event }) => event).reverse(),
    files: await inventoryOf(context, pkg),
  };
}

/** Whether the store has anything of the package. An empty one may be a disk that is not mounted. */
async function holds(context: RecoveryContext, store: RecoveryLocation, pkg: Package): Promise<boolean> {
  const { path } = [pkg, ...pkg.replicas].find(({ location }) => location === store.uuid) ?? pkg;
  return (await listCopy(context, addressIn(store, path, pkg.form))).files.length > 0;
}

/**
 * Gives each writable store that holds the package a sound description with the record's number, and
 * returns a warning for each that could not get one. Another archive's store gets one only if the package
 * `isNew`, since that archive would take it for its own history.
 */
export async function describe(
  context: RecoveryContext,
  uuid: string,
  { isNew = false } = {},
): Promise<string[]> {
  const pkg = await packageOf(context, uuid);
  const number = pkg.descriptionNumber ?? 0;
  const warnings: string[] = [];
  let description: Description | undefined;

  async function describeIn(location: RecoveryLocation): Promise<boolean> {
    try {
      const listed = await listDescriptions(context, location, pkg.uuid);
      const current = await readFirst(
        context,
        listed.filter((each) => each.number >= number),
      );
      if (current.found || current.isCold) return true;
      warnings.push(...current.warnings);
      if (location.readOnly) return false;
      if (location.purpose !== "SS" && listed.length === 0 && !(await holds(context, location, pkg)))
        return false;
      if (!isNew) await requireOurs(context, location);
      description ??= await descriptionOf(context, pkg);
      await writeDescription(context, location, { ...description, number }, listed);
      return true;
    } catch (error) {
      const fault = error instanceof RemovalRefusedError ? error.message : faultOf(context, error);
      warnings.push(`The description of ${pkg.name} could not be written to ${location.path}. ${fault}`);
      return false;
    }
  }

  let isDescribed = false;
  for (const store of await storesOf(context, pkg)) isDescribed = (await describeIn(store)) || isDescribed;
  for (const location of isDescribed ? [] : await fallbackLocations(context)) await describeIn(location);
  return warnings;
}

/** Like {@link describe}, but the warnings become events of the package. */
export async function describeOrRecordWhy(
  ...[context, uuid, options]: Parameters<typeof describe>
): Promise<void> {
  const events = (await describe(context, uuid, options)).map(
    (detail): NewEvent => ({ type: "metadata modification", outcome: "warning", detail }),
  );
  if (events.length > 0) await updatePackage(context, uuid, () => ({ events }));
}
