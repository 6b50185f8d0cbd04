// Redraws the part of a page that shows work under way. Without it, reloading does the same.
const POLL_MS = 1000;
const FOCUSABLE = "a, button";

const liveIn = (page) => page.querySelector("[data-live]");
const newsIn = (part) => [...part.querySelectorAll("[data-announce]")].map(({ dataset }) => dataset.announce);
const targetOf = (control) => control.href ?? control.form?.action;

function redraw(part, fresh) {
  const known = newsIn(part);
  const focused = part.contains(document.activeElement) && targetOf(document.activeElement);
  part.replaceWith(fresh);
  [...fresh.querySelectorAll(FOCUSABLE)]
    .find((control) => targetOf(control) === focused)
    ?.focus({ preventScroll: true });
  const news = newsIn(fresh).filter((line) => !known.includes(line));
  if (news.length > 0) document.getElementById("announcer").textContent = news.join(". ");
}

async function refresh(part) {
  const response = await fetch(location.href);
  if (response.redirected) return location.reload();
  const fresh = liveIn(new DOMParser().parseFromString(await response.text(), "text/html"));
  // Redrawing under a pressed button would swallow the click.
  if (fresh && !fresh.isEqualNode(part) && !part.matches(":active")) redraw(part, fresh);
}

while (liveIn(document)?.dataset.live === "true") {
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  // A server that is restarting answers again soon.
  if (!document.hidden) await refresh(liveIn(document)).catch(() => {});
}
