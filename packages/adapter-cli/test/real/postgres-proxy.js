// A TCP proxy for PostgreSQL's protocol, which spoils one chosen statement.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/**
 * `at(texts, fault)` waits for a connection to send each of those texts in turn, and resolves once the last has met the fault:
 * - `"lose-reply"`: the server gets the statement and answers, and the client loses the connection instead.
 * - `"lose-request"`: both lose the connection, and the server never gets the statement.
 * - `"cut-off"`: likewise, but the server is not told, as when a network fails.
 * - A function runs first, and the statement then goes on.
 */
export async function startProxy(port) {
  const sockets = new Set();
  let rule;
  const proxy = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    let [progress, isCutOff, onReply] = [{}, false, (reply) => client.write(reply)];
    for (const socket of [client, upstream]) sockets.add(socket.on("error", () => {}));
    client.on("close", () => isCutOff || upstream.destroy());
    upstream.on("close", () => client.end()).on("data", (reply) => onReply(reply));
    client.on("data", async (request) => {
      if (progress.rule !== rule) progress = { rule, matched: 0 };
      if (rule && request.includes(rule.texts[progress.matched])) progress.matched += 1;
      if (!rule || progress.matched < rule.texts.length) return upstream.write(request);
      const { fault, met } = rule;
      rule = undefined;
      if (fault === "lose-reply") onReply = () => met(client.destroy());
      else if (typeof fault === "function") met(await fault());
      else {
        isCutOff = fault === "cut-off";
        return met(client.destroy());
      }
      upstream.write(request);
    });
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  onTestFinished(() => {
    proxy.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    through: (url) => url.replace(`:${port}/`, `:${proxy.address().port}/`),
    at: (texts, fault) => new Promise((met) => (rule = { texts, fault, met })),
  };
}
