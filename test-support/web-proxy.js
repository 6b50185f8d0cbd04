// A forward proxy, of the kind that HTTPS_PROXY and HTTP_PROXY name. It reaches loopback only.
import { once } from "node:events";
import { createServer, request as send } from "node:http";
import { connect } from "node:net";
import { pipeline } from "node:stream";

const HOST = "127.0.0.1";

/** With `login`, such as `user:password`, it demands that. `requests` has `METHOD target` for each that it passed on. */
export async function startWebProxy({ login } = {}) {
  const requests = [];
  const tunnels = new Set();
  function admits({ method, url, headers }, hostname) {
    if (hostname !== HOST || (login && headers["proxy-authorization"] !== `Basic ${btoa(login)}`))
      return false;
    requests.push(`${method} ${url}`);
    return true;
  }
  const server = createServer((request, response) => {
    const { hostname, port } = new URL(request.url, "http://missing");
    if (!admits(request, hostname)) return response.writeHead(407).end();
    const { method, headers } = request;
    const path = request.url.replace(/^http:\/\/[^/]+/, "");
    const onward = send({ host: HOST, port, method, path, headers }, (reply) =>
      pipeline(reply, response.writeHead(reply.statusCode, reply.headers), () => {}),
    );
    return request.pipe(onward.on("error", () => response.destroy()));
  });
  server.on("connect", (request, socket) => {
    const [hostname, port] = request.url.split(":");
    tunnels.add(socket.on("error", () => {}));
    if (!admits(request, hostname)) return socket.end("HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
    socket.write("HTTP/1.1 200 Connection established\r\n\r\n");
    return pipeline(socket, connect(port, HOST), socket, () => {});
  });
  await once(server.listen(0, HOST), "listening");
  return {
    address: `${HOST}:${server.address().port}`,
    requests,
    async stop() {
      for (const socket of tunnels) socket.destroy();
      server.closeAllConnections();
      await once(server.close(), "close");
    },
  };
}
