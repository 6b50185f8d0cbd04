// An HTTP proxy that spoils the requests a test chooses. It keeps the Host header, so signatures hold.
//
//   const proxy = await startFaultProxy(server.endpoint);
//   const rule = proxy.add({ method: "GET", path: "/bucket/key", times: 1, fault: "reset-down", at: 100 });
//   await rule.reached;   // also rule.hits, rule.remove(), proxy.clear(), proxy.requests
//
// A rule chooses by `method`, `path` (text within the path and query, or a RegExp) and `when(request)`,
// lets the first `skip` matches by, and acts on the next `times` (default all). Each rule that acts may:
//   delayMs, until    wait that long, or for that promise, before going on
//   fault, at         one of FAULTS, at that byte of the body (default: the middle)
//   replyHeaders      set these headers on the server's reply; undefined removes one
//   respond(request, response)   answer in the server's place, or return false to let it through
//   idleMs            refuse a request whose body is silent for that long, as AWS does after 20 s
//   unzip             unzip a `Content-Encoding: gzip` object unless the request accepts gzip
//
// provider-quirks.js has ready rules that make the server behave as some provider does.
//
// As a process of its own: node test-support/fault-proxy.js TARGET ['{"rules":[…],"bytesPerSecond":N}']
import { spawn } from "node:child_process";
import { once } from "node:events";
import { Agent, createServer, request as send } from "node:http";
import { Transform } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { createGunzip } from "node:zlib";

const errorDocument = (code, message) => `<Error><Code>${code}</Code><Message>${message}</Message></Error>`;

/** Answers with an S3 error document once the request has been read. */
export function sendError(response, status, code, options = {}) {
  const { before = "", after = "", message = "Injected by the fault proxy." } = options;
  const document = errorDocument(code, message);
  const answer = () => {
    response.writeHead(status, { "content-type": "application/xml" });
    response.end(`<?xml version="1.0" encoding="UTF-8"?>\n${before}${document}${after}`);
  };
  if (response.req.readableEnded) answer();
  else response.req.on("end", answer).resume();
}

/** These never reach the server. */
const REFUSALS = {
  reset: (request) => request.socket.resetAndDestroy(),
  stall: (request) => request.resume(),
  "slow-down": (_, response) => sendError(response, 503, "SlowDown"),
  "error-200": (_, response) => sendError(response, 200, "InternalError", { before: "  ", after: "\n" }),
};

/** `up` is the request's body and `down` the reply's. `lose-reply` resets once the server has acted. */
export const FAULTS = [
  ...Object.keys(REFUSALS),
  ...["reset-up", "reset-down", "stall-up", "stall-down", "flip-up", "flip-down", "lose-reply"],
];

/** One direction of the link, shared by all its requests. */
class Lane {
  bytesPerSecond = Infinity;
  #freeAt = 0;

  /** Books these bytes, and gives the milliseconds to wait before sending them. */
  book(bytes) {
    if (this.bytesPerSecond === Infinity) return 0;
    const now = performance.now();
    // A little credit makes up for timers that fire late.
    this.#freeAt = Math.max(this.#freeAt, now - 10) + (bytes * 1000) / this.bytesPerSecond;
    return this.#freeAt - now;
  }
}

/** Carries a body, counting and pacing it, and does `action` to it at byte `at`. */
function carry({ lane, count, action, at, cut }) {
  let position = 0;
  return new Transform({
    transform(chunk, _, done) {
      const offset = at - position;
      position += chunk.length;
      const struck = action && offset >= 0 && offset < chunk.length;
      if (struck && action !== "flip") {
        count(offset);
        this.push(chunk.subarray(0, offset));
        if (action === "reset") setImmediate(cut);
        return;
      }
      if (struck) chunk[offset] ^= 1;
      count(chunk.length);
      const waitMs = lane.book(chunk.length);
      if (waitMs >= 1) setTimeout(done, waitMs, null, chunk);
      else done(null, chunk);
    },
  });
}

function damage(rules, direction, { headers }) {
  const rule = rules.find(({ fault }) => /^(reset|stall|flip)-/.test(fault) && fault.endsWith(direction));
  const length = Number(headers["content-length"] ?? headers["x-amz-decoded-content-length"] ?? 0);
  return { action: rule?.fault.split("-")[0], at: rule?.at ?? Math.floor(length / 2) };
}

/** Answers as AWS does, and hangs up, once the request's body has been silent for `idleMs`. */
function limitIdling(request, response, idleMs, onward, entry) {
  const timer = setTimeout(() => {
    // Silence is not the client's fault while the proxy itself holds the body back.
    if (request.isPaused()) return timer.refresh();
    if (response.headersSent) return;
    const message =
      "Your socket connection to the server was not read from or written to within the timeout period. " +
      "Idle connections will be closed.";
    entry.faults.push("idle");
    response.writeHead(400, { "content-type": "application/xml", connection: "close" });
    response.end(errorDocument("RequestTimeout", message));
    onward.destroy();
  }, idleMs);
  request.on("data", () => timer.refresh()).on("end", () => clearTimeout(timer));
  response.on("close", () => clearTimeout(timer));
}

/** What R2 and GCS change in the headers of an object that they unzip. Undefined if they leave it alone. */
function unzippedHeaders(request, { headers }) {
  if (headers["content-encoding"] !== "gzip") return undefined;
  if (/\bgzip\b/.test(request.headers["accept-encoding"] ?? "")) return undefined;
  return { "content-encoding": undefined, "content-length": undefined, etag: `W/${headers.etag}` };
}

function matches({ method, path = "", when }, request) {
  if (method && method !== request.method) return false;
  if (path instanceof RegExp ? !path.test(request.url) : !request.url.includes(path)) return false;
  return when?.(request) ?? true;
}

class FaultProxy {
  /** `{ method, url, headers, status, faults, bytesUp, bytesDown, open }` for each request, oldest first. */
  requests = [];
  endpoint;
  #target;
  #logs;
  #rules = new Set();
  #lanes = { up: new Lane(), down: new Lane() };
  #agent = new Agent({ keepAlive: true });
  #server = createServer({ requestTimeout: 0, keepAliveTimeout: 0 }, (request, response) => {
    this.#serve(request, response).catch((error) => response.destroy(error));
  });

  constructor(target, logs) {
    this.#target = new URL(target);
    this.#logs = logs;
  }

  async listen() {
    await once(this.#server.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");
    this.endpoint = `http://127.0.0.1:${this.#server.address().port}`;
  }

  add(settings) {
    if (settings.fault && !FAULTS.includes(settings.fault))
      throw new Error(`No such fault: ${settings.fault}`);
    const rule = { skip: 0, times: Infinity, ...settings, hits: 0, remove: () => this.#rules.delete(rule) };
    rule.reached = new Promise((resolve) => {
      rule.onHit = resolve;
    });
    this.#rules.add(rule);
    return rule;
  }

  /** Caps all requests together at this rate, each way. */
  limit(bytesPerSecond = Infinity) {
    for (const lane of Object.values(this.#lanes)) lane.bytesPerSecond = bytesPerSecond;
  }

  /** Removes every rule and the cap, and empties the log. */
  clear() {
    this.#rules.clear();
    this.limit();
    this.requests.length = 0;
  }

  async stop() {
    const closed = once(this.#server.close(), "close");
    this.#server.closeAllConnections();
    this.#agent.destroy();
    await closed;
  }

  #rulesFor(request) {
    return [...this.#rules].filter((rule) => {
      if (rule.hits >= rule.times || !matches(rule, request) || rule.skip-- > 0) return false;
      rule.hits += 1;
      rule.onHit();
      return true;
    });
  }

  async #serve(request, response) {
    const { method, url, headers } = request;
    const rules = this.#rulesFor(request);
    const faults = rules.flatMap(({ fault }) => fault ?? []);
    const entry = { method, url, headers, status: undefined, faults, bytesUp: 0, bytesDown: 0, open: true };
    if (this.#logs) this.requests.push(entry);
    response.on("close", () => {
      entry.open = false;
      if (response.headersSent) entry.status = response.statusCode;
    });
    for (const { delayMs, until, fault, respond } of rules) {
      if (delayMs) await sleep(delayMs);
      if (until) await until;
      if (REFUSALS[fault]) return REFUSALS[fault](request, response);
      if (respond && (await respond(request, response)) !== false) return;
    }
    if (entry.open) this.#forward(request, response, rules, entry);
  }

  #forward(request, response, rules, entry) {
    const { hostname: host, port } = this.#target;
    const { method, url: path, rawHeaders: headers, socket } = request;
    const cut = () => socket.destroyed || socket.resetAndDestroy();
    const link = (direction, field, message) =>
      carry({
        lane: this.#lanes[direction],
        count(bytes) {
          entry[field] += bytes;
        },
        cut,
        ...damage(rules, direction, message),
      });

    const onward = send({ host, port, method, path, headers, agent: this.#agent });
    const upward = request.pipe(link("up", "bytesUp", request));
    upward.pipe(onward);
    const idleMs = rules.find((rule) => rule.idleMs)?.idleMs;
    if (idleMs) limitIdling(request, response, idleMs, onward, entry);
    onward.on("error", () => response.writableEnded || cut());
    response.on("close", () => {
      // A server may answer before it has read the request; the rest is then of no use to it.
      if (!response.writableFinished || !onward.writableFinished) onward.destroy();
      request.unpipe(upward).resume();
    });
    onward.on("response", (reply) => {
      entry.status = reply.statusCode;
      reply.on("error", cut);
      if (entry.faults.includes("lose-reply")) return reply.on("end", cut).resume();
      const unzipped = rules.some(({ unzip }) => unzip) && unzippedHeaders(request, reply);
      const edited = Object.assign(
        {},
        reply.headers,
        unzipped,
        ...rules.map(({ replyHeaders }) => replyHeaders),
      );
      const kept = Object.entries(edited).filter(([, value]) => value !== undefined);
      const spoiled = damage(rules, "down", reply).action;
      response.writeHead(reply.statusCode, Object.fromEntries(kept));
      if (spoiled) response.flushHeaders();
      const body = unzipped && method === "GET" ? reply.pipe(createGunzip().on("error", cut)) : reply;
      return body.pipe(link("down", "bytesDown", reply)).pipe(response);
    });
  }
}

/** Starts a proxy in front of the loopback server at `target`, such as `http://127.0.0.1:9000`. */
export async function startFaultProxy(target, { rules = [], bytesPerSecond, log = true } = {}) {
  const proxy = new FaultProxy(target, log);
  for (const rule of rules) proxy.add(rule);
  proxy.limit(bytesPerSecond);
  await proxy.listen();
  return proxy;
}

const script = fileURLToPath(import.meta.url);

/** The same in a process of its own, so that it costs the caller no CPU. Its rules are fixed, and JSON. */
export async function spawnFaultProxy(target, options = {}) {
  const args = [script, target, JSON.stringify(options)];
  const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit", "ipc"] });
  const exited = once(child, "exit");
  const failed = exited.then(() => Promise.reject(new Error("The fault proxy did not start.")));
  const [line] = await Promise.race([once(child.stdout, "data"), failed]);
  const stop = async () => {
    child.kill();
    await exited;
  };
  return { endpoint: String(line).trim(), pid: child.pid, stop };
}

if (process.argv[1] === script) {
  const [target, options = "{}"] = process.argv.slice(2);
  const proxy = await startFaultProxy(target, { ...JSON.parse(options), log: false });
  process.on("disconnect", () => process.exit());
  console.log(proxy.endpoint);
}
