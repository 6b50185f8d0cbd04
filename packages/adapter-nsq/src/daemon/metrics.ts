import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { type MessageKind, type Outcome, SettingsError, type SweepReport } from "@bagback/restore-core";
import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";

/** The daemon's Prometheus metrics, and the HTTP server for them and the health check. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #isConnected: () => boolean;
  readonly #messages = this.#counter("messages", "Messages handled, by how they ended.", "kind", "outcome");
  readonly #bytes = this.#counter("restored_bytes", "Bytes delivered.", "kind");
  readonly #files = this.#counter("restored_files", "Stored files delivered.", "kind");
  readonly #badCopies = this.#counter("bad_copies", "Bad copies that a good one stood in for.");
  readonly #sweeps = this.#counter("sweeps", "Sweeps, by how they ended.", "outcome");
  readonly #swept = this.#counter("swept_items", "Items that a sweep queued or revived.", "action");

  constructor(isConnected: () => boolean) {
    this.#isConnected = isConnected;
    const connected: Gauge = new Gauge({
      name: "bagback_nsq_connected",
      help: "1 while every topic has a connection to an nsqd.",
      registers: [this.#registry],
      collect: () => connected.set(Number(isConnected())),
    });
  }

  countOutcome(kind: MessageKind, outcome: Outcome): void {
    this.#messages.inc({ kind, outcome: outcome.type });
    const result = outcome.type === "done" && outcome.result;
    if (!result) return;
    this.#bytes.inc({ kind: result.kind }, result.size);
    this.#files.inc({ kind: result.kind }, result.files);
    this.#badCopies.inc(result.badCopies.length);
  }

  /** Pass undefined for a sweep that failed. */
  countSweep(report: SweepReport | undefined): void {
    this.#sweeps.inc({ outcome: report ? "done" : "failed" });
    this.#swept.inc({ action: "queued" }, report?.queued.length ?? 0);
    this.#swept.inc({ action: "revived" }, report?.revived.length ?? 0);
  }

  /** Serves `/healthz` and `/metrics`. */
  async listen(host: string, port: number): Promise<Server> {
    collectDefaultMetrics({ register: this.#registry });
    const server = createServer(async (request, response) => {
      const [status, type, body] = await this.#page(request.url?.split("?")[0]);
      response.writeHead(status, { "content-type": type }).end(body);
    });
    await once(server.listen(port, host), "listening").catch((error: Error) => {
      throw new SettingsError([`RESTORE_HTTP_PORT cannot be listened on: ${error.message}.`]);
    });
    return server;
  }

  async #page(path: string | undefined): Promise<[status: number, type: string, body: string]> {
    if (path === "/metrics") return [200, this.#registry.contentType, await this.#registry.metrics()];
    if (path !== "/healthz") return [404, "text/plain", "Try /healthz or /metrics.\n"];
    return this.#isConnected()
      ? [200, "text/plain", "ok\n"]
      : [503, "text/plain", "No connection to nsqd.\n"];
  }

  #counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name: `bagback_${name}_total`, help, labelNames, registers: [this.#registry] });
  }
}
