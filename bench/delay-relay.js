// Adds latency for the "20 ms away" workload: a TCP relay that delays each GET under one path. It passes
// bytes on without parsing them, since the CPU time of an HTTP proxy would be taken from the contender.
import { fork } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";

const HOST = "127.0.0.1";

function pass(from, to, bytes) {
  if (to.write(bytes)) return;
  from.pause();
  to.once("drain", () => from.resume());
}

/** No contender pipelines requests, so a GET always begins a chunk, and nothing can overtake it. */
function relay(client, { port, path, delayMs }) {
  const mark = Buffer.from(`GET ${path}`);
  const server = connect({ host: HOST, port, noDelay: true });
  server.on("data", (bytes) => pass(server, client, bytes));
  client.on("data", (bytes) => {
    if (mark.equals(bytes.subarray(0, mark.length))) setTimeout(pass, delayMs, client, server, bytes);
    else pass(client, server, bytes);
  });
  server.on("error", () => client.destroy()).on("end", () => client.end());
  client.on("error", () => server.destroy()).on("end", () => server.end());
}

/** Starts it in a process of its own, in front of the loopback server at `target`. */
export async function spawnDelayRelay(target, { path, delayMs }) {
  const settings = { port: Number(new URL(target).port), path, delayMs };
  const child = fork(import.meta.filename, [JSON.stringify(settings)], { execArgv: [] });
  const exited = once(child, "exit");
  const failed = exited.then(() => Promise.reject(new Error("The delay relay did not start.")));
  const [port] = await Promise.race([once(child, "message"), failed]);
  return { endpoint: `http://${HOST}:${port}`, stop: () => child.kill() && exited };
}

if (process.argv[1] === import.meta.filename) {
  const settings = JSON.parse(process.argv[2]);
  const server = createServer({ noDelay: true }, (client) => relay(client, settings));
  server.listen({ host: HOST, port: 0, backlog: 4096 }, () => process.send(server.address().port));
  process.on("disconnect", () => process.exit());
}
