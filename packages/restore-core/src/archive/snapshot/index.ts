export { SqliteCatalogue } from "./catalogue.js";
export { type ArchiveSnapshots, openArchiveFor, openSnapshots } from "./open.js";
export type { SnapshotSettings, SpaceStoreSettings } from "./settings.js";
