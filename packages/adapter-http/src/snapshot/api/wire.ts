// DuraCloud's parsers refuse a key that they do not know, so each reply names its fields one by one.
import {
  type JobInfo,
  RESTORATION_STATUSES,
  type Restoration,
  SNAPSHOT_STATUSES,
  type Snapshot,
} from "@bagback/restore-core/snapshot";
import { z } from "zod";

export const snapshotStatus = z.enum(SNAPSHOT_STATUSES);
export const restoreStatus = z.enum(RESTORATION_STATUSES);
export const time = z.int().describe("Milliseconds since 1970.");

export const Summary = z.object({
  snapshotId: z.string(),
  description: z.string(),
  status: snapshotStatus,
  sourceStoreId: z.string(),
  sourceSpaceId: z.string(),
});

export const summaryOf = ({
  snapshotId,
  description,
  status,
  source,
}: Snapshot): z.output<typeof Summary> => ({
  snapshotId,
  description,
  status,
  sourceStoreId: source.storeId,
  sourceSpaceId: source.spaceId,
});

export const Details = Summary.extend({
  snapshotDate: time,
  sourceHost: z.string(),
  contentItemCount: z.int().describe("With the properties file."),
  totalSizeInBytes: z.int().describe("With the four metadata files."),
  memberId: z.string().nullable(),
  alternateIds: z.array(z.string()),
});

export const detailsOf = (snapshot: Snapshot): z.output<typeof Details> => ({
  ...summaryOf(snapshot),
  snapshotDate: snapshot.snapshotDate,
  sourceHost: snapshot.source.host,
  contentItemCount: snapshot.contentItemCount,
  totalSizeInBytes: snapshot.totalSizeInBytes,
  memberId: snapshot.memberId ?? null,
  alternateIds: snapshot.alternateIds,
});

export const Restore = z.object({
  restoreId: z.string(),
  snapshotId: z.string(),
  status: restoreStatus,
  startDate: time,
  endDate: time.nullable(),
  expirationDate: time.nullable(),
  statusText: z.string(),
  destinationHost: z.string(),
  destinationPort: z.int(),
  destinationStoreId: z.string(),
  destinationSpaceId: z.string(),
});

export const textOf = ({ statusText, warnings }: JobInfo): string => [statusText, ...warnings].join("\n");

export const restoreOf = (restoration: Restoration): z.output<typeof Restore> => ({
  restoreId: restoration.restoreId,
  snapshotId: restoration.snapshotId,
  status: restoration.status,
  startDate: restoration.startDate,
  endDate: restoration.endDate ?? null,
  expirationDate: restoration.expirationDate ?? null,
  statusText: textOf(restoration),
  destinationHost: restoration.destination.host,
  destinationPort: restoration.destination.port,
  destinationStoreId: restoration.destination.storeId,
  destinationSpaceId: restoration.destination.spaceId,
});

/** The answer to a change of status. Some routes call its text `details`, and others `description`. */
export const withDetails = <Status>(job: JobInfo & { status: Status }) => ({
  status: job.status,
  details: textOf(job),
});

export const withDescription = <Status>(job: JobInfo & { status: Status }) => ({
  description: textOf(job),
  status: job.status,
});
