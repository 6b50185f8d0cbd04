/** Where recovery keeps whole packages in a store, beside the files of bags. */
export const PACKAGES_PREFIX = "aips/";
/** Where a store describes the objects that it holds. */
export const INVENTORIES_PREFIX = "inventories/";

/** Where a store names the archive that owns it. */
export const OWNER_PREFIX = "owner/";
