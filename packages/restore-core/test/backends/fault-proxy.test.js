import { once } from "node:events";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { afterAll, beforeAll, beforeEach, expect, test, vi } from "vitest";
import { spawnFaultProxy, startFaultProxy } from "../../../../test-support/fault-proxy.js";

let proxy;
let target;
const received = [];
const echo = createServer(async (incoming, response) => {
  const body = await buffer(incoming).catch(() => undefined);
  if (!body) return;
  received.push({ host: incoming.headers.host, body: String(body) });
  response.end(body);
});

async function put(body, { path = "/", signal, endpoint = proxy.endpoint } = {}) {
  const sent = request(endpoint + path, { method: "PUT", signal }).end(body);
  const [reply] = await once(sent, "response");
  // A reset in mid-reply may be reported on the request as well.
  sent.on("error", (error) => reply.destroy(error));
  return { status: reply.statusCode, body: String(await buffer(reply)) };
}

beforeAll(async () => {
  await once(echo.listen(0, "127.0.0.1"), "listening");
  target = `http://127.0.0.1:${echo.address().port}`;
  proxy = await startFaultProxy(target);
});
beforeEach(() => {
  proxy.clear();
  received.length = 0;
});
afterAll(async () => {
  await proxy.stop();
  echo.close();
});

test("passes a request on under its own Host, and logs the bytes moved", async () => {
  expect(await put("0000")).toEqual({ status: 200, body: "0000" });
  expect(received[0].host).toBe(new URL(proxy.endpoint).host);
  expect(proxy.requests).toMatchObject([{ method: "PUT", status: 200, bytesUp: 4, bytesDown: 4 }]);
});

test("a rule acts on the requests it names, as often as it says", async () => {
  const rule = proxy.add({ method: "PUT", path: /^\/a/, skip: 1, times: 1, fault: "slow-down" });
  const statuses = [];
  for (const path of ["/a", "/b", "/a", "/a"]) statuses.push((await put("", { path })).status);
  expect([statuses, rule.hits]).toEqual([[200, 200, 503, 200], 1]);
});

test.each([
  ["flip-up", ["0010"], /^0010$/],
  ["flip-down", ["0000"], /^0010$/],
  ["error-200", [], /<\/Error>\n$/],
])("%s spoils a reply that says 200", async (fault, arrived, body) => {
  proxy.add({ fault });
  expect(await put("0000")).toEqual({ status: 200, body: expect.stringMatching(body) });
  expect(received.map((entry) => entry.body)).toEqual(arrived);
});

test.each([
  ["reset", 0],
  ["reset-up", 0],
  ["reset-down", 1],
  ["lose-reply", 1],
])("%s cuts the connection", async (fault, arrived) => {
  proxy.add({ fault });
  await expect(put("0000")).rejects.toMatchObject({ code: "ECONNRESET" });
  expect(received).toHaveLength(arrived);
});

test.each([
  ["stall", { bytesUp: 0 }],
  ["stall-up", { bytesUp: 2 }],
  ["stall-down", { bytesDown: 2 }],
])("%s holds a request until the client gives up", async (fault, moved) => {
  proxy.add({ fault });
  const stop = new AbortController();
  const stalled = put("0000", { signal: stop.signal });
  await vi.waitFor(() => expect(proxy.requests).toMatchObject([{ ...moved, open: true }]), 30_000);
  stop.abort();
  await expect(stalled).rejects.toThrow(/aborted/);
});

test("a responder answers in the server's place, or lets the request through", async () => {
  proxy.add({ respond: (incoming, response) => incoming.url === "/mine" && response.end("custom") });
  expect([(await put("", { path: "/mine" })).body, (await put("0")).body]).toEqual(["custom", "0"]);
});

test("runs as its own process, with a delay and a cap", async () => {
  const own = await spawnFaultProxy(target, { rules: [{ delayMs: 50 }], bytesPerSecond: 10_000 });
  const began = performance.now();
  expect((await put("0".repeat(500), own).finally(own.stop)).body).toHaveLength(500);
  expect(performance.now() - began).toBeGreaterThan(120);
});
