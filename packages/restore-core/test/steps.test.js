import { expect, test, vi } from "vitest";
import { BusyError } from "../src/shared/state/lease.js";
import { countFailure, tryStep } from "../src/shared/steps/step.js";

test("a step's own error goes to the handler", async () => {
  const failing = () => Promise.reject(new Error("Broken."));
  expect(await tryStep(undefined, failing, async ({ message }) => message)).toBe("Broken.");
});

test("an abort or a takeover is thrown past the handler", async () => {
  const onFailure = vi.fn();
  const [stopped, busy] = [new Error("Stopped."), new BusyError("Taken over.")];
  const wrapped = () => Promise.reject(new Error("The socket closed."));
  await expect(tryStep(AbortSignal.abort(stopped), wrapped, onFailure)).rejects.toBe(stopped);
  await expect(tryStep(undefined, () => Promise.reject(busy), onFailure)).rejects.toBe(busy);
  expect(onFailure).not.toHaveBeenCalled();
});

test("the delay doubles with each failure, until the attempts are used up", () => {
  const policy = { maxAttempts: 3, retryDelayMs: 100 };
  expect([0, 1, 2].map((failures) => countFailure({ failures }, policy, 5000))).toEqual([
    { failures: 1, retryAt: 5100 },
    { failures: 2, retryAt: 5200 },
    { failures: 3, retryAt: undefined },
  ]);
});
