import pLimit from "p-limit";
import type { Clock } from "../../ports/runtime.js";
import { SECOND } from "../../shared/time.js";
import { AccountError, TooManyAttemptsError } from "./errors.js";
import { hashPassword, hashToken, matchesPassword, newToken } from "./secrets.js";
import { Throttle } from "./throttle.js";

const SHORTEST = 12;
const LONGEST = 256;

export async function hashNewPassword(password: string): Promise<string> {
  const { length } = [...password];
  if (length >= SHORTEST && length <= LONGEST) return hashPassword(password);
  throw new AccountError("INVALID_ARGUMENT", `A password must have ${SHORTEST} to ${LONGEST} characters.`);
}

interface Attempt {
  name: string;
  password: string;
  /** Empty if there is no such account, or it has no password. */
  hash: string;
  from: string;
}

/** Checks passwords, and slows down whoever guesses. */
export class PasswordGate {
  readonly #clock: Pick<Clock, "now">;
  // Both count by address, so that nobody elsewhere can lock a person out.
  readonly #byName = new Throttle(5);
  readonly #byAddress = new Throttle(30);
  // Guesses sent at once are counted one by one, and leave the thread pool free for restores.
  readonly #inTurn = pLimit(1);
  // A Basic client sends its password with every request.
  readonly #proven = new Set<string>();
  readonly #pepper = newToken();

  constructor(clock: Pick<Clock, "now">) {
    this.#clock = clock;
  }

  admits({ name, password, hash, from }: Attempt): Promise<boolean> {
    const key = hashToken(`${from} ${name.toLowerCase()}`);
    const proof = hashToken(`${this.#pepper} ${hash} ${password}`);
    return this.#inTurn(async () => {
      const now = this.#clock.now();
      const wait = Math.max(this.#byName.waitOf(key, now), this.#byAddress.waitOf(from, now));
      if (wait > 0) throw new TooManyAttemptsError(Math.ceil(wait / SECOND));
      if (this.#proven.has(proof) || (await matchesPassword(password, hash))) {
        this.#proven.add(proof);
        this.#byName.forgive(key);
        return true;
      }
      this.#byName.fail(key, this.#clock.now());
      this.#byAddress.fail(from, this.#clock.now());
      return false;
    });
  }
}
