import type { Clock } from "../ports/runtime.js";
import { onAbort } from "./abort.js";

export const SECOND = 1000;
export const MINUTE: number = 60 * SECOND;
export const HOUR: number = 60 * MINUTE;
export const DAY: number = 24 * HOUR;

/** Waits, or rejects with the signal's reason. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const cancel = clock.setTimer(ms, () => {
      withdraw();
      resolve();
    });
    const withdraw = onAbort(signal, () => {
      cancel();
      reject(signal?.reason);
    });
  });
}
