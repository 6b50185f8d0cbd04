import { describe, expect, onTestFinished, test, vi } from "vitest";
import { newSite, ORIGIN, PASSWORD, PHOTOS, Visitor } from "./support.js";

const RESTORE = `/objects/restore?id=${PHOTOS}`;

test("the first start has no account, and its link makes one administrator", async () => {
  const { handler, accounts } = await newSite({ bare: true });
  const [visitor, link] = [new Visitor(handler), handler.setupPath()];
  const fields = { username: "ada", password: PASSWORD, again: PASSWORD };
  expect((await visitor.open("/")).text).toContain("no administrator yet");
  expect((await visitor.submit("/setup?token=guess", fields)).status).toBe(403);
  expect((await visitor.submit("/setup", fields)).status).toBe(403);
  expect((await visitor.submit(link, { ...fields, again: "another one" })).text).toContain(
    "passwords differ",
  );
  expect((await visitor.submit(link, { ...fields, password: "a", again: "a" })).text).toContain("12 to 256");
  expect(accounts.list()).toEqual([]);

  const [page] = await Promise.all([
    visitor.submit(link, fields),
    visitor.submit(link, { ...fields, username: "eve" }),
  ]);
  expect(page.path).toBe("/objects");
  expect(accounts.list()).toMatchObject([{ name: "ada", admin: true }]);
  expect(handler.setupPath()).toBeUndefined();
});

test("a person signs in, changes the password and signs out, and guesses from elsewhere are slowed", async () => {
  const site = await newSite();
  await site.accounts.setPassword("ada", PASSWORD);
  vi.spyOn(Date, "now").mockReturnValue(Date.now());
  onTestFinished(() => vi.restoreAllMocks());

  const guesser = new Visitor(site.handler, "192.0.2.66");
  await guesser.open("/sign-in");
  const guess = (password) => guesser.submit("/sign-in", { username: "ada", password });
  const guesses = await Promise.all(["", site.keys.ada, "c", "d", "e", "f", "g"].map(guess));
  expect(guesses.map(({ status }) => status).sort()).toEqual([401, 401, 401, 401, 401, 429, 429]);
  const tooSoon = await guess(PASSWORD);
  expect([tooSoon.status, tooSoon.headers.get("retry-after")]).toEqual([429, "2"]);

  const ada = new Visitor(site.handler);
  const form = await ada.open("/work-items?page=2");
  const before = [...ada.cookies.values()];
  expect((await ada.submit(form.path, { username: " Ada ", password: PASSWORD })).path).toBe(
    "/work-items?page=2",
  );
  expect([...ada.cookies.values()]).not.toEqual(before);

  const elsewhere = await site.signedIn();
  const change = { current: PASSWORD, password: "a newer password", again: "a newer password" };
  expect((await ada.submit("/account/password", change)).text).toContain("Your password is changed");
  expect((await elsewhere.open("/")).path).toBe("/sign-in");

  const copied = Object.assign(new Visitor(site.handler), { cookies: new Map(ada.cookies) });
  await ada.submit("/sign-out");
  expect((await copied.open("/")).path).toBe("/sign-in");
});

test.each(["//example.org", "/\\example.org", "https://example.org", "/\t/example.org"])(
  "signing in never leads to %j",
  async (next) => {
    const ada = await (await newSite()).signedIn();
    const response = await ada.fetch(`/sign-in?${new URLSearchParams({ next })}`);
    expect(response.headers.get("location")).toBe("/");
  },
);

test("the cookie is hidden from scripts, and is Secure behind TLS", async () => {
  const { handler } = await newSite();
  const cookie = async (headers) =>
    (await new Visitor(handler).fetch("/sign-in", { headers })).headers.get("set-cookie");
  expect(await cookie({})).toMatch(/; HttpOnly; SameSite=Lax$/);
  expect(await cookie({ "x-forwarded-proto": "https" })).toContain("; Secure");
});

test("a new API key is shown once, and works", async () => {
  const site = await newSite();
  const max = await site.signedIn("max");
  const [, key] = /shown again: (\w+)/.exec((await max.submit("/account/key")).text);
  expect(site.accounts.checkKey("max", key)?.name).toBe("max");
  expect((await max.open("/account")).html).not.toContain(key);
});

describe("a form is refused, and nothing is done,", () => {
  test.each([
    ["without its token", 403, (ada) => ada.submit(RESTORE, { csrf: "" })],
    ["with another session's token", 403, (ada, max) => ada.submit(RESTORE, { csrf: max.csrf })],
    ["from another site", 403, (ada) => ada.submit(RESTORE, {}, { "sec-fetch-site": "same-site" })],
    ["from another origin", 403, (ada) => ada.submit(RESTORE, {}, { origin: `${ORIGIN}:81` })],
    ["past the size limit", 413, (ada) => ada.submit(RESTORE, { padding: "x".repeat(256 * 1024) })],
    [
      "if its body never ends",
      413,
      (ada) => {
        const body = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(4096)) });
        return ada.open(RESTORE, { method: "POST", body, duplex: "half" });
      },
    ],
  ])("%s", async (_, status, send) => {
    const site = await newSite();
    await site.deposit({ "data/a.txt": "a" });
    expect((await send(await site.signedIn(), await site.signedIn("max"))).status).toBe(status);
    expect(await site.archive.registry.getItem("1")).toBeUndefined();
  });
});
