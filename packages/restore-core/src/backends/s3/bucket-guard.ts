import { createHash } from "node:crypto";
import {
  DeleteBucketLifecycleCommand,
  DeleteBucketPolicyCommand,
  GetBucketLifecycleConfigurationCommand,
  GetBucketPolicyCommand,
  type LifecycleRule,
  ListObjectsV2Command,
  PutBucketLifecycleConfigurationCommand,
  PutBucketPolicyCommand,
} from "@aws-sdk/client-s3";
import { isStorageError, StorageError, tolerating } from "../../ports/errors.js";
import type { SpaceGuard } from "../../ports/snapshot/spaces.js";
import type { CallOptions } from "../../ports/storage.js";
import type { StateFolder } from "../../shared/state/folder.js";
import { BusyError } from "../../shared/state/lease.js";
import { type Lock, withLock } from "../../shared/state/lock.js";
import { MINUTE, sleep } from "../../shared/time.js";
import type { Bucket } from "./bucket.js";
import { causeOf } from "./errors.js";

const LEASE_MS = MINUTE;
const LOCK_POLL_MS = 100;
const SETTLE_POLL_MS = 500;
const MAX_POLLS = 120;

/** A bucket's policy statements or its lifecycle rules, as read, with a way to put others in their place. */
interface RuleList<Rule> {
  rules: Rule[];
  replace(rules: Rule[]): Promise<unknown>;
}

type Reader<Rule> = (signal: AbortSignal | undefined) => Promise<RuleList<Rule>>;
type Statement = { Sid?: string; Action?: unknown };

const tagOf = (snapshotId: string): string =>
  createHash("sha256").update(snapshotId).digest("hex").slice(0, 16);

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

  constructor(bucket: Bucket, leases: StateFolder) {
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
    return this.#replaceRules(this.#readLifecycle, (each) => each.ID === ID, [rule], signal).then(
      () => true,
      ifRefused,
    );
  }

  stopExpiring(snapshotId: string, { signal }: CallOptions): Promise<void> {
    return this.#replaceRules(this.#readLifecycle, ({ ID }) => ID === ruleIdOf(snapshotId), [], signal).catch(
      ifUnsupported,
    );
  }

  #setStatements(snapshotId: string, ours: Statement[], signal: AbortSignal | undefined): Promise<void> {
    const sids = Object.values(sidsOf(snapshotId));
    return this.#replaceRules(this.#readPolicy, ({ Sid = "" }) => sids.includes(Sid), ours, signal);
  }

  readonly #readPolicy: Reader<Statement> = async (signal) => {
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
          : bucket.send(what, new DeleteBucketPolicyCommand({ Bucket }), signal),
    };
  };

  readonly #readLifecycle: Reader<LifecycleRule> = async (signal) => {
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
          : bucket.send(what, new DeleteBucketLifecycleCommand({ Bucket }), signal),
    };
  };

  /**
   * Replaces our rules among the bucket's. S3 can only replace them all at once, so this holds a lock on
   * the bucket. It keeps the lock until a read shows the change, or the next writer could read the old
   * rules and put them back.
   */
  async #replaceRules<Rule>(
    read: Reader<Rule>,
    isOurs: (rule: Rule) => boolean,
    ours: Rule[],
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const isSet = ({ rules }: RuleList<Rule>): boolean => rules.filter(isOurs).length === ours.length;
    await this.#withBucketLock(signal, async ({ signal, confirm }) => {
      const before = await read(signal);
      if (isSet(before)) return;
      await confirm();
      await before.replace([...before.rules.filter((rule) => !isOurs(rule)), ...ours]);
      for (let polls = 1; !isSet(await read(signal)); polls++) {
        if (polls === MAX_POLLS)
          throw new StorageError(
            "UNAVAILABLE",
            `A change to the rules of s3://${this.#bucket.name} does not show.`,
          );
        await sleep(this.#leases.runtime, SETTLE_POLL_MS, signal);
      }
    });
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
