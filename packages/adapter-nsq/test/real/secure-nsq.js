// A real nsqd with TLS and AUTH, the auth server that it asks, and an HTTPS proxy in front of nsqlookupd.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { goProgram } from "../../../../test-support/peers.js";
import { Daemon, HOST, startAll } from "../../../../test-support/servers.js";

export const SECRETS = { full: "may-do-everything", reader: "may-only-subscribe" };
export const SERVER_NAME = "nsqd.example.test";
const PERMISSIONS = { [SECRETS.full]: ["subscribe", "publish"], [SECRETS.reader]: ["subscribe"] };

/** Makes an authority, and certificates from it for a server and a client. Gives the path of each file. */
function makeCertificates(folder) {
  const make = (name, ...more) => {
    const files = { cert: join(folder, `${name}.pem`), key: join(folder, `${name}.key`) };
    const request = "req -x509 -days 1 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256".split(" ");
    const output = ["-subj", `/CN=${name}`, "-out", files.cert, "-keyout", files.key];
    execFileSync("openssl", [...request, ...output, ...more], { stdio: "pipe" });
    return files;
  };
  const ca = make("authority");
  const signed = ["-CA", ca.cert, "-CAkey", ca.key, "-addext", "basicConstraints=CA:FALSE"];
  const server = make("server", ...signed, "-addext", `subjectAltName=IP:${HOST},DNS:${SERVER_NAME}`);
  return { ca, server, client: make("bagback", ...signed), stranger: make("stranger") };
}

const listen = async (server) => {
  await once(server.listen(0, HOST), "listening");
  return `${HOST}:${server.address().port}`;
};

/** `tlsRequired` is nsqd's `-tls-required`. With `tls: false` it has no certificate at all. */
export async function startSecureNsq({ tls = true, tlsRequired = "true", flags = [] } = {}) {
  /** The query of each request to the auth server. */
  const authRequests = [];
  const auth = http.createServer((request, response) => {
    const query = Object.fromEntries(new URL(request.url, `http://${HOST}`).searchParams);
    authRequests.push(query);
    const permissions = PERMISSIONS[query.secret];
    const authorizations = permissions ? [{ topic: ".*", channels: [".*"], permissions }] : [];
    response.end(JSON.stringify({ ttl: 3600, identity: "test", authorizations }));
  });
  const authAddress = await listen(auth);

  const nsq = await startAll("secure-nsq", 5, (ports, folder) => {
    const [tcp, plain, secure, lookupdTcp, lookupdAddress] = ports.map((port) => `${HOST}:${port}`);
    const files = makeCertificates(folder);
    const at = (tcpAddress, httpAddress) => [
      ...[`-tcp-address=${tcpAddress}`, `-http-address=${httpAddress}`, `-broadcast-address=${HOST}`],
    ];
    const tlsFlags = [
      ...[`-tls-cert=${files.server.cert}`, `-tls-key=${files.server.key}`],
      ...[`-tls-root-ca-file=${files.ca.cert}`, `-tls-required=${tlsRequired}`],
    ];
    const nsqdFlags = [
      ...[...at(tcp, plain), `-https-address=${secure}`, `-lookupd-tcp-address=${lookupdTcp}`],
      ...[`-data-path=${folder}`, `-auth-http-address=${authAddress}`, ...(tls ? tlsFlags : []), ...flags],
    ];
    // Any answer will do, since an nsqd that requires TLS refuses even a ping.
    const answers = () =>
      fetch(`http://${plain}/ping`)
        .then((response) => response.text())
        .catch(() => false);
    return {
      ...{ files, httpUrl: `http://${plain}`, httpsUrl: `https://${secure}`, lookupdAddress },
      lookupd: new Daemon(
        goProgram("nsqlookupd"),
        at(lookupdTcp, lookupdAddress),
        `http://${lookupdAddress}/ping`,
      ),
      nsqd: new Daemon(goProgram("nsqd"), nsqdFlags, answers),
    };
  });

  const pem = (path) => readFileSync(path, "utf8");
  const { ca, server, client, stranger } = nsq.files;
  const proxy = https.createServer({ cert: pem(server.cert), key: pem(server.key) }, (request, response) => {
    http
      .get(`http://${nsq.lookupdAddress}${request.url}`, (reply) => reply.pipe(response))
      .on("error", () => response.destroy());
  });
  return {
    ...nsq,
    authRequests,
    lookupdHttpsUrl: `https://${await listen(proxy)}`,
    tls: { ca: pem(ca.cert), cert: pem(client.cert), key: pem(client.key) },
    otherAuthority: pem(stranger.cert),
    async stop() {
      await nsq.stop();
      for (const own of [auth, proxy]) own.close().closeAllConnections();
    },
  };
}
