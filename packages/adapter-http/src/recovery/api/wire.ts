import type { FixityReport, LocationInfo, Package, Pipeline } from "@bagback/restore-core/recovery";
import { fullPathOf } from "@bagback/restore-core/recovery";

/** The JSON of Archivematica's Storage Service, whose links name the API version that was called. */
export function wireFormat(version: string, locations: readonly LocationInfo[] = []) {
  const uri = (resource: string, uuid: string): string => `/api/${version}/${resource}/${uuid}/`;
  return {
    package: (aip: Package & { original?: string }) => ({
      uuid: aip.uuid,
      status: aip.status,
      package_type: aip.type,
      size: aip.size,
      current_path: aip.path,
      current_full_path: fullPathOf(aip, locations),
      current_location: uri("location", aip.location),
      origin_pipeline: uri("pipeline", aip.pipeline),
      resource_uri: uri("file", aip.uuid),
      stored_date: new Date(aip.storedAt).toISOString().slice(0, "YYYY-MM-DDTHH:MM:SS".length),
      encrypted: aip.isEncrypted ?? false,
      misc_attributes: {},
      related_packages: [],
      replicas: aip.replicas.map(({ uuid }) => uri("file", uuid)),
      replicated_package: aip.original ? uri("file", aip.original) : null,
    }),
    pipeline: ({ uuid }: Pipeline) => ({
      uuid,
      description: "",
      remote_name: null,
      resource_uri: uri("pipeline", uuid),
    }),
    location: ({ uuid, purpose, description, path }: LocationInfo, pipelines: readonly Pipeline[]) => ({
      uuid,
      purpose,
      description,
      path,
      enabled: true,
      pipeline: pipelines.map((pipeline) => uri("pipeline", pipeline.uuid)),
      resource_uri: uri("location", uuid),
    }),
  };
}

export function fixityOnWire({ success, message, missing, untracked, changed }: FixityReport) {
  const files = {
    missing,
    untracked,
    changed: changed.map(({ algorithm, ...file }) => ({ ...file, hash_type: algorithm })),
  };
  return { success, message, failures: { files }, timestamp: null };
}
