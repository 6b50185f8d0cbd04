/** Where recovery keeps whole packages in a store, beside the files of bags. */
export const PACKAGES_PREFIX = "aips/";
