// What every workflow that runs in recorded steps needs when a step throws.

import { backoffDelay } from "../retry.js";
import { BusyError } from "../state/lease.js";

/**
 * Runs a step, and hands its error to `onFailure`, unless the step was only interrupted. If `signal`
 * has aborted, or another process has taken the job over, the error is thrown instead: it says nothing
 * about the job, and this process may no longer write to the job's record.
 */
export async function tryStep<T>(
  signal: AbortSignal | undefined,
  step: () => Promise<T>,
  onFailure: (error: unknown) => Promise<T>,
): Promise<T> {
  try {
    return await step();
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof BusyError) throw error;
    return onFailure(error);
  }
}

/** How often a job is tried, and how long it waits after its first failure. */
export interface RetryPolicy {
  maxAttempts: number;
  retryDelayMs: number;
}

/** Counts one more failure in a row. `retryAt` is undefined once the attempts are used up. */
export function countFailure(
  record: { failures: number },
  { maxAttempts, retryDelayMs }: RetryPolicy,
  now: number,
): { failures: number; retryAt: number | undefined } {
  const failures = record.failures + 1;
  const retryAt = failures < maxAttempts ? now + backoffDelay(retryDelayMs, record.failures) : undefined;
  return { failures, retryAt };
}
