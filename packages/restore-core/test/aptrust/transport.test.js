import { inspect } from "node:util";
import { expect, test } from "vitest";
import { DEPOSITOR } from "../../../../test-support/registry-stand-in.js";
import { clientOf, connect } from "./support.js";

const PHOTOS = "example.edu/photos";

async function withObject(options) {
  const { server, client } = await connect(options);
  server.addObject({ identifier: PHOTOS });
  return { server, client };
}

test.each([
  ["a reset", { fault: "reset" }],
  ["maintenance", { fault: "maintenance" }],
  ["a gateway's page", { status: 502, reply: "<html>Bad Gateway</html>" }],
  ["a database fault", { status: 500, reply: { StatusCode: 500, Error: "connection refused" } }],
  ["too many requests", { status: 429 }],
])("%s is waited out, and is UNAVAILABLE if it lasts", async (_, fault) => {
  const { server, client } = await withObject({ patienceMs: 0 });

  server.fault({ ...fault, times: 1 });
  expect(await client.getObject(PHOTOS)).toMatchObject({ identifier: PHOTOS });
  server.fault(fault);
  await expect(client.getObject(PHOTOS)).rejects.toMatchObject({
    name: "RegistryError",
    code: "UNAVAILABLE",
  });
});

test.each([
  [
    "an unknown filter",
    { status: 500, reply: { Error: "Invalid query params: colour" } },
    "REJECTED",
    "colour",
  ],
  ["a login page", { status: 200, reply: "<html>" }, "REJECTED", "not its JSON"],
  ["another server's 404", { status: 404, reply: "404 page not found" }, "REJECTED", "404"],
  [
    "an unknown route",
    { status: 404, reply: { error: "Missing authorization check" } },
    "REJECTED",
    "Missing",
  ],
  ["a record of another shape", { status: 200, reply: { id: "18" } }, "REJECTED", '"id"'],
  ["a two-factor login", { status: 302, headers: { location: "/users/2fa_choose" } }, "DENIED", "2fa"],
])("%s is reported at once, and not taken for a missing record", async (_, fault, code, words) => {
  const { server, client } = await withObject();
  server.fault(fault);

  await expect(client.getObject(PHOTOS)).rejects.toMatchObject({
    code,
    message: expect.stringContaining(words),
  });
  expect(server.requests()).toHaveLength(1);
});

test("a wrong key, or a user who is no administrator, is DENIED", async () => {
  const { server } = await withObject();

  for (const wrong of [{ key: "wrong-key" }, { user: DEPOSITOR }]) {
    await expect(clientOf(server, wrong).getObject(PHOTOS)).rejects.toMatchObject({ code: "DENIED" });
  }
});

test("a request that gets no reply times out", async () => {
  const { server, client } = await withObject({ timeoutMs: 20, patienceMs: 0 });
  server.fault({ fault: "stall" });

  await expect(client.getObject(PHOTOS)).rejects.toMatchObject({
    code: "UNAVAILABLE",
    message: expect.stringContaining("no reply within 0.02 s"),
  });
});

test("aborting ends a request with the signal's reason", async () => {
  const { server, client } = await withObject();
  const [stop, reason] = [new AbortController(), new Error("stopped")];
  server.fault({ fault: "stall", before: () => stop.abort(reason) });

  await expect(client.getObject(PHOTOS, { signal: stop.signal })).rejects.toBe(reason);
});

test("a redirect is not followed, so the key goes to no other host", async () => {
  const [{ server, client }, { server: other }] = [await withObject(), await withObject()];
  server.fault({ status: 307, headers: { location: `${other.url}/admin-api/v3/objects/show/1` } });

  await expect(client.getObject(PHOTOS)).rejects.toThrow(`a redirect to ${other.url}`);
  expect(other.requests()).toEqual([]);
});

test("the key shows in no error, even if a server repeats it or it is malformed", async () => {
  const { server, client } = await withObject();
  server.fault({ status: 400, reply: { Error: `bad header ${server.key}` } });

  const error = await client.getObject(PHOTOS).catch((thrown) => thrown);

  expect(error.message).toContain("bad header [key]");
  expect(inspect([error, client], { depth: 9 })).not.toContain(server.key);
  expect(() => clientOf(server, { key: "two\nlines" })).toThrow(/^The Registry's user and key must be/);
});
