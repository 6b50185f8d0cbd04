import axe from "axe-core";
import { expect } from "vitest";

const LOOKS = [
  { colorScheme: "light", width: 1280 },
  { colorScheme: "dark", width: 320 },
];

/** No axe finding of any weight, and no sideways scrolling, in either look. */
export async function audit(page) {
  await page.evaluate(axe.source);
  for (const { colorScheme, width } of LOOKS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const { violations, passes } = await page.evaluate("axe.run()");
    const findings = violations.map(({ id, nodes }) => `${id}: ${nodes.map(({ html }) => html)}`);
    const cutOff = await page.evaluate(() =>
      [...document.querySelectorAll("html, .card")]
        .filter((box) => box.scrollWidth > box.clientWidth)
        .map((box) => box.textContent),
    );
    expect({ url: page.url(), width, findings, cutOff }).toEqual({
      url: page.url(),
      width,
      findings: [],
      cutOff: [],
    });
    expect(passes.map(({ id }) => id)).toContain("color-contrast");
  }
}

/** Gives a function that presses a button or follows a link by keyboard, and waits for the next page. */
export const presser = (page) => (role, name) =>
  Promise.all([page.waitForEvent("load"), page.getByRole(role, { name }).first().press("Enter")]);
