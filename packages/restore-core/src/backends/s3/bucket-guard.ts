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
import { causeOf } from "./failures.js";

const LEASE_MS = MINUTE;
const TURN_POLL_MS = 100;
const SETTLE_POLL_MS = 500;
const MOST_LOOKS = 120;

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

function ifRefused(error: unknown): false {
  if (!isStorageError(error, "DENIED", "REJECTED")) throw error;
  return false;
}

/** A store that has no such rules has none of ours. One that denies us a look may well have. */
function ifUnsupported(error: unknown): void {
  if (![405, 501].includes(causeOf(error).$metadata?.httpStatusCode ?? 0)) throw error;
}

/** A bucket policy and a lifecycle rule for one prefix, beside whatever rules the owner has. */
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
    // An object named as the prefix itself is in no listing of the space, but the rule would take it.
    const first = new ListObjectsV2Command({ Bucket: name, Prefix: prefix, MaxKeys: 1, EncodingType: "url" });
    const { Contents: [row] = [], EncodingType } = await this.#bucket.send(
      `list s3://${name}`,
      first,
      signal,
    );
    if (row?.Size && this.#bucket.keyOf(row.Key, EncodingType) === "") return false;
    const ID = ruleIdOf(snapshotId);
    const rule = { ID, Status: "Enabled", Filter: { Prefix: prefix }, Expiration: { Days: 1 } } as const;
    return this.#set(this.#readLifecycle, (each) => each.ID === ID, [rule], signal).then(
      () => true,
      ifRefused,
    );
  }

  stopExpiring(snapshotId: string, { signal }: CallOptions): Promise<void> {
    return this.#set(this.#readLifecycle, ({ ID }) => ID === ruleIdOf(snapshotId), [], signal).catch(
      ifUnsupported,
    );
  }

  #setStatements(snapshotId: string, ours: Statement[], signal: AbortSignal | undefined): Promise<void> {
    const sids = Object.values(sidsOf(snapshotId));
    return this.#set(this.#readPolicy, ({ Sid = "" }) => sids.includes(Sid), ours, signal);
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
   * S3 replaces a bucket's rules only all at once, so spaces take turns. A turn lasts until the
   * change shows: the next one would otherwise read, and put back, a rule that has been lifted.
   */
  async #set<Rule>(
    read: Reader<Rule>,
    isOurs: (rule: Rule) => boolean,
    ours: Rule[],
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const isSet = ({ rules }: RuleList<Rule>): boolean => rules.filter(isOurs).length === ours.length;
    await this.#inTurn(signal, async ({ signal, confirm }) => {
      const before = await read(signal);
      if (isSet(before)) return;
      await confirm();
      await before.replace([...before.rules.filter((rule) => !isOurs(rule)), ...ours]);
      for (let looks = 1; !isSet(await read(signal)); looks++) {
        if (looks === MOST_LOOKS)
          throw new StorageError(
            "UNAVAILABLE",
            `A change to the rules of s3://${this.#bucket.name} does not show.`,
          );
        await sleep(this.#leases.runtime, SETTLE_POLL_MS, signal);
      }
    });
  }

  async #inTurn(signal: AbortSignal | undefined, work: (turn: Lock) => Promise<void>): Promise<void> {
    for (;;) {
      try {
        return await withLock(
          { folder: this.#leases, name: this.#bucket.name, leaseMs: LEASE_MS, signal },
          work,
        );
      } catch (error) {
        if (!(error instanceof BusyError)) throw error;
      }
      await sleep(this.#leases.runtime, TURN_POLL_MS, signal);
    }
  }
}
