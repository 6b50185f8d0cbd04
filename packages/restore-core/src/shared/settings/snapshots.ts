import { z } from "zod";
import { isEmail } from "../text.js";
import { DURASTORE_FIELDS, type DuraStoreSettings, resolveDuraStore } from "./durastore.js";
import type { Place } from "./place.js";
import { BUCKET_FIELD, isCold, PLACE_SCHEMA, placeSchema } from "./place.js";
import { isRecord, listField, problemsOf, section, textField, wholeField } from "./schema.js";

/** Stands for a space's id in the name of a bucket. */
export const SPACE = "{space}";

/** A set of spaces: a folder's subfolders, a bucket's prefixes, or the buckets that match a name with `{space}`. */
export type SpaceStoreSettings = Place & {
  id: string;
  /** Default `local`. */
  account?: string;
  /** Default `localhost`. With `id`, it selects the store, and it is never dialled. */
  host?: string;
  /** Default 443. */
  port?: number;
};

/** The `snapshots` part of an archive's settings file. What is left out lies in the archive's folder. */
export interface SnapshotSettings {
  /** The file may list {@link DuraStoreSettings} here too. */
  stores?: SpaceStoreSettings[];
  bridge?: Place;
  /** Each gets a copy of every snapshot. A restore tries them in this order. */
  nodes?: (Place & { name: string })[];
  /** With `outside`, a system such as Chronopolis takes the nodes' place. Default `nodes`. */
  preservation?: "nodes" | "outside";
  /** With `lifecycle`, a locked bucket is emptied by a one-day lifecycle rule. Default `items`. */
  clearBy?: "items" | "lifecycle";
  /** Default 21. */
  daysToExpireRestore?: number;
  mail?: { from?: string; staff?: string[]; preservation?: string[] };
}

/** Apart from {@link SnapshotSettings}, whose readers count on each store being a folder or a bucket. */
type GivenSettings = Omit<SnapshotSettings, "stores"> & {
  stores?: (SpaceStoreSettings | DuraStoreSettings)[];
};

export type ResolvedSettings = Required<Pick<SnapshotSettings, "bridge" | "nodes">> &
  Omit<SnapshotSettings, "stores"> & {
    /** Those that are folders or buckets. */
    stores: SpaceStoreSettings[];
    duraStores: Required<DuraStoreSettings>[];
  };

const DEFAULTS: Omit<ResolvedSettings, "duraStores"> = {
  stores: [{ id: "0", folder: "spaces" }],
  bridge: { folder: "bridge" },
  nodes: [{ name: "local", folder: "snapshots" }],
};

const NAME = textField("made of letters, digits, dots and dashes, in quotes", (text) =>
  /^[a-z\d][a-z\d.-]{0,62}$/i.test(text),
);
const ADDRESSES = "a list of bare e-mail addresses";
const RECIPIENTS = z.array(textField(ADDRESSES, isEmail), `must be ${ADDRESSES}`).optional();
const SPACE_BUCKET = textField(
  "a bucket's bare name",
  (text) => BUCKET_FIELD.safeParse(text.replace(SPACE, "space")).success,
);

const warm = (place: z.ZodType): z.ZodType =>
  place.refine(
    (value) => !(isRecord(value) && isCold(value)),
    "Each copy is read back, so it cannot start out cold. Let a lifecycle rule move it.",
  );

const STORE_FIELDS = {
  id: NAME,
  account: NAME.optional(),
  host: textField("a bare host name", (text) => /^[\w.-]+$/.test(text)).optional(),
  port: wholeField("a number from 1 to 65535", 65_535).optional(),
};
const PLACE_STORE = placeSchema(STORE_FIELDS, SPACE_BUCKET);
const DURASTORE = section({ ...STORE_FIELDS, ...DURASTORE_FIELDS });

/** A union would report the faults of both kinds. */
const SPACE_STORE = z.unknown().superRefine((store, context) => {
  const isDuraStore = isRecord(store) && ("durastore" in store || "passwordVariable" in store);
  const { error } = (isDuraStore ? DURASTORE : PLACE_STORE).safeParse(store);
  for (const { message, path } of error?.issues ?? []) context.addIssue({ code: "custom", message, path });
});

const SNAPSHOT_SETTINGS_SCHEMA = section({
  stores: listField("a list of one or more", warm(SPACE_STORE)).optional(),
  bridge: warm(PLACE_SCHEMA).optional(),
  nodes: listField("a list of one or more", warm(placeSchema({ name: NAME }))).optional(),
  preservation: z.enum(["nodes", "outside"], 'must be "nodes" or "outside"').optional(),
  clearBy: z.enum(["items", "lifecycle"], 'must be "items" or "lifecycle"').optional(),
  daysToExpireRestore: wholeField("a whole number of days, from 1", 36_500).optional(),
  mail: section({
    from: textField("a bare e-mail address", isEmail).optional(),
    staff: RECIPIENTS,
    preservation: RECIPIENTS,
  }).optional(),
});

/** All that is wrong with the form of the `snapshots` part. Whether its places clash is another question. */
export const snapshotFormProblems = (value: unknown): string[] => problemsOf(SNAPSHOT_SETTINGS_SCHEMA, value);

export function withSnapshotDefaults(given: GivenSettings): ResolvedSettings {
  const { stores = DEFAULTS.stores } = given;
  return {
    ...DEFAULTS,
    ...given,
    stores: stores.flatMap((store) => ("durastore" in store ? [] : [store])),
    duraStores: stores.flatMap((store) => ("durastore" in store ? [resolveDuraStore(store)] : [])),
  };
}
