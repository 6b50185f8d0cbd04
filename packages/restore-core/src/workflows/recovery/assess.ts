import { RecoveryError } from "../../ports/recovery/errors.js";
import type {
  ComparedCopy,
  Comparison,
  FixityReport,
  Identity,
  Package,
  PackageCopy,
} from "../../ports/recovery/types.js";
import { quoted } from "../../shared/text.js";
import type { RecoveryContext } from "./context.js";
import { differences } from "./copies/mirror.js";
import { locationFor, type Spot, spotIn, spotOf, survey } from "./copies/spot.js";
import { type Examined, examine, fixityOf, type Known, summaryOf, uncheckable, verdict } from "./fixity.js";
import { identify } from "./identity.js";
import { baseName } from "./names.js";

/** A copy that was read, or else why it could not be. */
interface Reading {
  spot: Spot;
  copy?: Examined;
  soundness: FixityReport;
}

/** A copy that might replace the stored one. */
export interface Candidate extends Reading {
  replica?: string;
  identity?: Identity;
  /** Why it may not. */
  obstacle?: string;
}

export function replicaOf(held: Package, uuid: string): PackageCopy {
  const replica = held.replicas.find((each) => each.uuid === String(uuid).toLowerCase());
  if (replica) return replica;
  throw new RecoveryError("INVALID_ARGUMENT", `${quoted(String(uuid))} is no replica of this package.`);
}

/** Weighs the copies of one package, and reads the stored one at most once. */
export class Assessment {
  readonly #context: RecoveryContext;
  readonly #known: Known;
  #stored: Promise<Reading> | undefined;

  constructor(context: RecoveryContext, known: Known) {
    this.#context = context;
    this.#known = known;
  }

  /** The named replica; or else the supplied copy; or, if none was supplied, the first good replica. */
  async choose(replica: string | undefined): Promise<Candidate> {
    const held = this.#known.package;
    if (replica !== undefined) return this.#weighReplica(replicaOf(held, replica));
    const recovery = await locationFor(this.#context, "AR");
    // A replica that was fetched by hand keeps its own name.
    for (const name of new Set([held, ...held.replicas].map(({ path }) => baseName(path)))) {
      const spot = spotIn(recovery, name, held.form);
      // If it cannot be looked at, weighing it says why.
      const found = await survey(this.#context, spot).catch(() => undefined);
      if (!found || found.files.length + found.oddities.length > 0)
        return this.#weigh(spot, "The supplied copy");
    }
    for (const each of held.replicas) {
      const candidate = await this.#weighReplica(each).catch(
        (error) => void uncheckable(this.#context, error),
      );
      if (candidate && !candidate.obstacle) return candidate;
    }
    const spot = spotIn(recovery, held.name, held.form);
    const also = held.replicas.length > 0 ? ", and no replica is good" : "";
    const obstacle = `No copy was supplied as ${quoted(spot.shown)}${also}.`;
    return { spot, soundness: verdict(false, "No copy was supplied"), obstacle };
  }

  async compare(replica: string | undefined): Promise<Comparison> {
    const candidate = await this.choose(replica);
    const stored = await this.#readStored();
    const describe = ({ spot, copy, soundness }: Reading, fixity = soundness): ComparedCopy => ({
      path: spot.shown,
      present: copy?.present ?? soundness.success === null,
      size: copy?.size ?? 0,
      fixity,
    });
    return {
      stored: describe(stored, stored.copy && fixityOf(this.#known, stored.copy)),
      supplied: { ...describe(candidate), replica: candidate.replica },
      identity: candidate.identity,
      obstacle: candidate.obstacle,
      differences: candidate.copy ? differences(stored.copy?.files ?? [], candidate.copy.files) : [],
    };
  }

  async #read(spot: Spot): Promise<Reading> {
    try {
      const copy = await examine(this.#context, this.#known, spot);
      return { spot, copy, soundness: copy.soundness };
    } catch (error) {
      return { spot, soundness: uncheckable(this.#context, error) };
    }
  }

  #readStored(): Promise<Reading> {
    const held = this.#known.package;
    this.#stored ??= spotOf(this.#context, held, held.form).then((spot) => this.#read(spot));
    return this.#stored;
  }

  async #weighReplica(replica: PackageCopy): Promise<Candidate> {
    const spot = await spotOf(this.#context, replica, this.#known.package.form);
    return { ...(await this.#weigh(spot, "The replica")), replica: replica.uuid };
  }

  async #weigh(spot: Spot, subject: string): Promise<Candidate> {
    const reading = await this.#read(spot);
    const { copy, soundness } = reading;
    if (!copy || !soundness.success) {
      const fault = soundness.success === null ? "cannot be checked" : "fails its fixity check";
      return { ...reading, obstacle: `${subject} ${fault}. ${summaryOf(soundness)}` };
    }
    const identity = await identify(this.#known, copy, async () => (await this.#readStored()).copy);
    if (!identity) {
      return {
        ...reading,
        obstacle: `The stored copy cannot be read. ${(await this.#readStored()).soundness.message}`,
      };
    }
    const obstacle =
      identity.verdict === "wrong" ? `${subject} is not this package. ${identity.message}` : undefined;
    return { ...reading, identity, obstacle };
  }
}
