import { createHash } from "node:crypto";
import {
  DeleteBucketLifecycleCommand,
  DeleteBucketPolicyCommand,
  GetBucketLifecycleConfigurationCommand,
  GetBucketPolicyCommand,
  GetBucketVersioningCommand,
  type LifecycleRule,
  ListObjectsV2Command,
  PutBucketLifecycleConfigurationCommand,
  PutBucketPolicyCommand,
} from "@aws-sdk/client-s3";
import { isStorageError, tolerating } from "../../ports/errors.js";
import type { SpaceGuard } from "../../ports/snapshot/spaces.js";
import type { CallOptions } from "../../ports/storage.js";
import type { StateFolder } from "../../shared/state/folder.js";
import { BusyError } from "../../shared/state/lease.js";
import { type Lock, withLock } from "../../shared/state/lock.js";
import { MINUTE, sleep } from "../../shared/time.js";
import type { Bucket } from "./bucket.js";
import { type RuleKind, type RuleRecord, replaceRules } from "./bucket-rules.js";
import { causeOf } from "./errors.js";

const LEASE_MS = MINUTE;
const LOCK_POLL_MS = 100;

type Statement = { Sid?: string; Action?: unknown };

const tagOf = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);

const sidsOf = (snapshotId: string) => ({
  writes: `BagbackNoWrites${tagOf(snapshotId)}`,
  removals: `BagbackNoRemovals${tagOf(snapshotId)}`,
});

const ruleIdOf = (snapshotId: string): string => `clear-content-rule-${tagOf(snapshotId)}`;

/** For `catch`: false if the store denied or rejected the change. */
function ifRefused(error: unknown): false {
  if (!isStorageError(error, "DENIED", "REJECTED")) throw error;
  return false;
}

/**
 * For `catch`: ignores a store that does not support such rules, since it cannot hold any of ours. Denied
 * access is still thrown, since our rule may be in force.
 */
function ifUnsupported(error: unknown): void {
  if (![405, 501].includes(causeOf(error).$metadata?.httpStatusCode ?? 0)) throw error;
}

/**
 * Protects a space with bucket policy statements, and empties it with a lifecycle rule. The bucket's other
 * statements and rules are kept.
 */
export class BucketGuard implements SpaceGuard {
  readonly #bucket: Bucket;
  readonly #leases: StateFolder;
  readonly #records: StateFolder;

  constructor(bucket: Bucket, leases: StateFolder, endpoint = "") {
    // Two providers may each have a bucket of this name.
    this.#records = leases.folder(`_rules-${tagOf(endpoint)}`);
    this.#bucket = bucket;
    this.#leases = leases;
  }

  async lock(
    snapshotId: string,
    { removals, signal }: CallOptions & { removals: boolean },
  ): Promise<boolean> {
    const { name, prefix, client } = this.#bucket;
    const region = await client.config.region();
    const partition = region.startsWith("cn-")
      ? "aws-cn"
      : region.startsWith("us-gov-")
        ? "aws-us-gov"
        : "aws";
    const Resource = `arn:${partition}:s3:::${name}/${prefix.replace(/[*?$]/g, (char) => `\${${char}}`)}*`;
    const deny = (Sid: string, Action: string) => ({ Sid, Effect: "Deny", Principal: "*", Action, Resource });
    const sids = sidsOf(snapshotId);
    const ours = [
      deny(sids.writes, "s3:PutObject"),
      ...(removals ? [] : [deny(sids.removals, "s3:DeleteObject")]),
    ];
    return this.#setStatements(snapshotId, ours, signal).then(() => true, ifRefused);
  }

  unlock(snapshotId: string, { signal }: CallOptions): Promise<void> {
    return this.#setStatements(snapshotId, [], signal).catch(ifUnsupported);
  }

  async expire(snapshotId: string, { signal }: CallOptions): Promise<boolean> {
    const { name, prefix } = this.#bucket;
    // Where versions are kept, a rule would only add delete markers, unseen. Removing each item shows that.
    const versioning = await this.#bucket
      .send(`read the settings of s3://${name}`, new GetBucketVersioningCommand({ Bucket: name }), signal)
      .catch(tolerating("DENIED", "REJECTED", "NOT_FOUND"));
    if (versioning?.Status) return false;
    // An object whose key is the prefix itself is in no snapshot, but the rule would delete it. Refuse if
    // it holds any bytes.
    const first = new ListObjectsV2Command({ Bucket: name, Prefix: prefix, MaxKeys: 1, EncodingType: "url" });
    const { Contents: [row] = [], EncodingType } = await this.#bucket.send(
      `list s3://${name}`,
      first,
      signal,
    );
    if (row?.Size && this.#bucket.keyOf(row.Key, EncodingType) === "") return false;
    const ID = ruleIdOf(snapshotId);
    const rule = { ID, Status: "Enabled", Filter: { Prefix: prefix }, Expiration: { Days: 1 } } as const;
    return this.#replaceRules(this.#lifecycle(), { [ID]: rule }, signal).then(() => true, ifRefused);
  }

  stopExpiring(snapshotId: string, { signal }: CallOptions): Promise<void> {
    return this.#replaceRules(this.#lifecycle(), { [ruleIdOf(snapshotId)]: null }, signal).catch(
      ifUnsupported,
    );
  }

  #setStatements(snapshotId: string, ours: Statement[], signal: AbortSignal | undefined): Promise<void> {
    const kind: RuleKind<Statement> = {
      name: "policy",
      read: this.#readPolicy,
      idOf: ({ Sid }) => Sid,
      deletes: false,
    };
    const change = Object.values(sidsOf(snapshotId)).map((sid) => [
      sid,
      ours.find(({ Sid }) => Sid === sid) ?? null,
    ]);
    return this.#replaceRules(kind, Object.fromEntries(change), signal);
  }

  #lifecycle(): RuleKind<LifecycleRule> {
    return { name: "lifecycle", read: this.#readLifecycle, idOf: ({ ID }) => ID, deletes: true };
  }

  readonly #readPolicy: RuleKind<Statement>["read"] = async (signal) => {
    const bucket = this.#bucket;
    const Bucket = this.#bucket.name;
    const what = `change the policy of s3://${Bucket}`;
    const reply = await bucket
      .send(what, new GetBucketPolicyCommand({ Bucket }), signal)
      .catch(tolerating("NOT_FOUND"));
    const policy = reply?.Policy ? JSON.parse(reply.Policy) : { Version: "2012-10-17" };
    const put = (Statement: Statement[]) =>
      new PutBucketPolicyCommand({ Bucket, Policy: JSON.stringify({ ...policy, Statement }) });
    return {
      rules: [policy.Statement ?? []].flat(),
      replace: (rules) =>
        rules.length > 0
          ? bucket.send(what, put(rules), signal)
          : bucket
              .send(what, new DeleteBucketPolicyCommand({ Bucket }), signal)
              .catch(tolerating("NOT_FOUND")),
    };
  };

  readonly #readLifecycle: RuleKind<LifecycleRule>["read"] = async (signal) => {
    const bucket = this.#bucket;
    const Bucket = this.#bucket.name;
    const what = `change the lifecycle rules of s3://${Bucket}`;
    const reply = await bucket
      .send(what, new GetBucketLifecycleConfigurationCommand({ Bucket }), signal)
      .catch(tolerating("NOT_FOUND"));
    const { Rules = [], TransitionDefaultMinimumObjectSize } = reply ?? {};
    const put = (Rules: LifecycleRule[]) =>
      new PutBucketLifecycleConfigurationCommand({
        Bucket,
        LifecycleConfiguration: { Rules },
        TransitionDefaultMinimumObjectSize,
      });
    return {
      rules: Rules,
      replace: (rules) =>
        rules.length > 0
          ? bucket.send(what, put(rules), signal)
          : bucket
              .send(what, new DeleteBucketLifecycleCommand({ Bucket }), signal)
              .catch(tolerating("NOT_FOUND")),
    };
  };

  /** S3 can only replace a bucket's rules all at once, so this holds a lock on the bucket. */
  #replaceRules<Rule>(
    kind: RuleKind<Rule>,
    change: RuleRecord<Rule>,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const place = { bucket: this.#bucket.name, records: this.#records };
    return this.#withBucketLock(signal, (lock) => replaceRules(place, kind, change, lock));
  }

  async #withBucketLock(signal: AbortSignal | undefined, work: (lock: Lock) => Promise<void>): Promise<void> {
    for (;;) {
      try {
        return await withLock(
          { folder: this.#leases, name: this.#bucket.name, leaseMs: LEASE_MS, signal },
          work,
        );
      } catch (error) {
        if (!(error instanceof BusyError)) throw error;
      }
      await sleep(this.#leases.runtime, LOCK_POLL_MS, signal);
    }
  }
}
