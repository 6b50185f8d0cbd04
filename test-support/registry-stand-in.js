// A stand-in for APTrust's Registry: a real HTTP server on loopback, held by a test to recorded replies.
//
//   const registry = await startRegistry({ nsqUrl });      // or spawnRegistry, for a process of its own
//   registry.addObject({ identifier: "example.edu/photos", files: [{ path: "data/a.txt", content: "a" }] });
//   const { id } = await registry.requestRestore({ object: "example.edu/photos" });
//   registry.fault({ method: "PUT", body: '"Success"', times: 1, fault: "lose-reply" });
//   registry.item(id).status;  registry.mails();  registry.requests();
import { fork } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Records } from "./registry-stand-in-records.js";
import { Refusal, route } from "./registry-stand-in-routes.js";
import { API_USER, now } from "./registry-stand-in-rows.js";

export { generatedBlob } from "./registry-stand-in-rows.js";

const API_KEY = "stand-in-api-key";
/** A user whose key is right, but who is no administrator. */
export const DEPOSITOR = "depositor@example.edu";
const TOPICS = {
  "Restore Object": "restore_object",
  "Restore File": "restore_file",
  "Glacier Restore": "restore_glacier",
};
// Measured on the real Registry: a bcrypt check for any request, and 185 ms for a page of 1,000 files.
const REAL_COST = { requestMs: 65, rowMs: 0.12 };

function send(response, status, reply, headers) {
  const body = typeof reply === "string" ? reply : JSON.stringify(reply);
  response.writeHead(status, { "content-type": "application/json; charset=utf-8", ...headers }).end(body);
}

/** These answer in the Registry's place. `lose-reply` is the other fault: it resets after acting. */
const FAULTS = {
  reset: (response) => response.destroy(),
  stall: () => {},
  maintenance: (response) => send(response, 302, "", { location: "/maintenance?format=json" }),
};

const contains = (value, part = "") => (part instanceof RegExp ? part.test(value) : value.includes(part));

function authorize({ "x-pharos-api-user": user, "x-pharos-api-key": key }, path) {
  if (key !== API_KEY || ![API_USER, DEPOSITOR].includes(user)) {
    throw new Refusal(401, { Error: "API credentials are missing or invalid.", StatusCode: 401 });
  }
  if (user === API_USER) return;
  const denied = `Permission denied for ${path.replace(/\d+$/, ":id")} (institution 0).`;
  throw new Refusal(403, { error: `${denied} non-admins must use the member api` });
}

class RegistryStandIn {
  url;
  user = API_USER;
  key = API_KEY;
  /** The tables, for a test in this process to change at will. */
  records = new Records();
  #options;
  #rules = [];
  #requests = [];
  #server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    this.#serve(request, response).catch((error) =>
      send(response, 500, { StatusCode: 500, Error: error.stack }),
    );
  });

  constructor(options) {
    this.#options = options;
  }

  /** Listens, on the same port as before if it was stopped. */
  async start() {
    await once(this.#server.listen(this.url ? new URL(this.url).port : 0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${this.#server.address().port}`;
  }

  async stop() {
    if (!this.#server.listening) return;
    const closed = once(this.#server.close(), "close");
    this.#server.closeAllConnections();
    await closed;
  }

  addInstitution(institution) {
    return this.records.addInstitution(institution);
  }

  addObject(object) {
    return this.records.addObject(object);
  }

  addFile(object, file) {
    return this.records.addFile(object, file);
  }

  addItem(item) {
    return this.records.addItem(item);
  }

  /** Sets columns of a row of `institutions`, `objects`, `files` or `items`, found by id or identifier. */
  change(table, key, columns) {
    Object.assign(this.records.find(table, key), columns);
  }

  item(id) {
    return this.records.itemView(this.records.find("items", id));
  }

  items() {
    return this.records.items.map((item) => this.records.itemView(item));
  }

  mails() {
    return [...this.records.mails];
  }

  /** `{ method, url, body }` for each request so far. */
  requests() {
    return [...this.#requests];
  }

  /**
   * The Restore button: it adds an item as `addItem` does, publishes it, and then saves its own stale
   * copy over whatever a worker has written. That save waits for `lateSave`, a promise.
   */
  async requestRestore({ lateSave, ...request }) {
    const item = this.records.addItem(request);
    await this.#publish(item);
    await lateSave;
    return this.records.saveItem({ ...item, queued_at: now() });
  }

  /** An administrator's Requeue. */
  async requeue(id, stage = "Requested") {
    const reset = {
      status: "Pending",
      retry: true,
      needs_admin_review: false,
      node: "",
      pid: 0,
      outcome: "",
    };
    await this.#publish(
      this.records.saveItem({ id: Number(id), stage, note: `Requeued for ${stage}`, ...reset }),
    );
  }

  /**
   * Spoils requests. A rule chooses by `method`, `path` and `body` (text within it, or a RegExp), lets
   * `skip` matches by, and acts on the next `times` (default all). It awaits `before(request)`, if
   * given. Then it answers `status` with `reply` and `headers`, or does its `fault`: `reset`, `stall`,
   * `maintenance` or `lose-reply`.
   */
  fault(rule) {
    if (rule.fault && rule.fault !== "lose-reply" && !FAULTS[rule.fault]) {
      throw new Error(`No such fault: ${rule.fault}`);
    }
    this.#rules.push({ skip: 0, times: Infinity, ...rule });
  }

  clearFaults() {
    this.#rules = [];
  }

  async #publish({ id, action }) {
    const { nsqUrl, topics, publish } = this.#options;
    const topic = topics?.[action] ?? TOPICS[action];
    await publish?.(topic, String(id));
    if (!nsqUrl) return;
    const reply = await (
      await fetch(`${nsqUrl}/pub?topic=${topic}`, { method: "POST", body: String(id) })
    ).text();
    if (reply !== "OK") throw new Error(`nsqd answered ${reply}`);
  }

  #ruleFor({ method, url, body }) {
    return this.#rules.find((rule) => {
      const matches =
        (rule.method ?? method) === method && contains(url, rule.path) && contains(body, rule.body);
      return matches && rule.skip-- <= 0 && rule.times-- > 0;
    });
  }

  async #serve(incoming, response) {
    const began = performance.now();
    const request = { method: incoming.method, url: incoming.url, body: await text(incoming) };
    this.#requests.push(request);
    const rule = this.#ruleFor(request) ?? {};
    await rule.before?.(request);
    if (rule.status) return send(response, rule.status, rule.reply ?? "", rule.headers);
    if (FAULTS[rule.fault]) return FAULTS[rule.fault](response);

    const { status, reply } = await this.#answer(request, incoming.headers);
    const body = JSON.stringify(reply);
    if (this.#options.realCost) {
      const costMs = REAL_COST.requestMs + REAL_COST.rowMs * (reply.results?.length ?? 0);
      await sleep(Math.max(0, began + costMs - performance.now()));
    }
    return rule.fault ? response.destroy() : send(response, status, body);
  }

  async #answer({ method, url, body }, headers) {
    const [escapedPath, search] = url.split("?");
    const [path, query] = [decodeURIComponent(escapedPath), new URLSearchParams(search)];
    try {
      authorize(headers, path);
      return await route({ registry: this, records: this.records, method, path, query, body });
    } catch (error) {
      if (error instanceof Refusal) return error;
      throw error;
    }
  }
}

/**
 * Starts it in this process. It publishes to nsqd at `nsqUrl`, or by `publish(topic, body)`, and
 * `topics` renames them by action. With `realCost`, each reply takes as long as the real Registry's.
 */
export async function startRegistry(options = {}) {
  const registry = new RegistryStandIn(options);
  await registry.start();
  return registry;
}

const script = fileURLToPath(import.meta.url);

/** The same in a process of its own. Every method returns a promise, and none takes a function. */
export async function spawnRegistry(options = {}) {
  const child = fork(script, [JSON.stringify(options)], { serialization: "advanced", execArgv: [] });
  const exited = once(child, "exit");
  const gone = exited.then(() => Promise.reject(new Error("The Registry stand-in has ended.")));
  const [url] = await Promise.race([once(child, "message"), gone]);
  child.on("message", ({ id, result, error }) => child.emit(`reply ${id}`, result, error));
  const remote = { url, user: API_USER, key: API_KEY, pid: child.pid };
  let calls = 0;
  for (const method of Object.getOwnPropertyNames(RegistryStandIn.prototype)) {
    remote[method] = async (...args) => {
      child.send({ id: ++calls, method, args });
      const [result, error] = await Promise.race([once(child, `reply ${calls}`), gone]);
      if (error) throw error;
      return result;
    };
  }
  remote.stop = async () => {
    child.kill();
    await exited;
  };
  return remote;
}

if (process.argv[1] === script) {
  const registry = await startRegistry(JSON.parse(process.argv[2]));
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ id, method, args }) => {
    try {
      process.send({ id, result: await registry[method](...args) });
    } catch (error) {
      process.send({ id, error });
    }
  });
  process.send(registry.url);
}
