import type { Account } from "@bagback/restore-core/archive";
import type { SnapshotClient, Snapshots } from "@bagback/restore-core/snapshot";

/** What one login may see. */
export interface Access {
  client: SnapshotClient;
  /** The depositing account that it is confined to. The staff have none. */
  owner?: string;
}

/** The logins `acme` and `ann@acme` belong to the account `acme`. Administrators of no account are the staff. */
export function accessOf(snapshots: Snapshots, { name, admin }: Account): Access {
  const owner = name.slice(name.lastIndexOf("@") + 1);
  const client = snapshots.forAccount(owner);
  return admin && client.stores().length === 0 ? { client: snapshots } : { client, owner };
}
