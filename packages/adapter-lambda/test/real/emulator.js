// Lambda in miniature. AWS's emulator and runtime client run the zip; the event source and the
// function URL, which have no emulator, are stand-ins.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { DeleteMessageCommand, ReceiveMessageCommand } from "@aws-sdk/client-sqs";
import { onTestFailed, onTestFinished, vi } from "vitest";
import { goProgram, nodeProgram, repository } from "../../../../test-support/peers.js";
import { freePorts } from "../../../../test-support/servers.js";

export const run = promisify(execFile);
const TIMEOUT_SECONDS = 8;

/** Builds the zip, and unpacks it into a folder from which no node_modules can be reached. */
export async function unpackZip(folder) {
  const zip = join(folder, "function.zip");
  await run(process.execPath, [join(repository, "scripts", "build-lambda.js"), zip]);
  await run("python3", ["-m", "zipfile", "--extract", zip, folder]);
}

/** Runs a Go program until the test ends. What it printed is shown if the test fails. */
export function startProgram(name, args, options) {
  const child = spawn(goProgram(name), args, { stdio: ["ignore", "pipe", "pipe"], ...options });
  const exited = once(child, "exit");
  const program = { output: "" };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (program.output += text));
  onTestFailed(() => console.log(program.output.replace(/^WORKER .*\n/gm, "").slice(-20_000)));
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  return program;
}

/** One function. `invoke` gives its reply, or undefined if it was killed at its timeout. */
export async function startFunction(folder, handler, env) {
  const [front, back] = (await freePorts(2)).map((port) => `127.0.0.1:${port}`);
  const addresses = ["--runtime-interface-emulator-address", front, "--runtime-api-address", back];
  const runtime = [process.execPath, nodeProgram("aws-lambda-ric"), `index.${handler}`];
  const program = startProgram("aws-lambda-rie", [...addresses, ...runtime], {
    cwd: folder,
    env: { AWS_EC2_METADATA_DISABLED: "true", AWS_LAMBDA_FUNCTION_TIMEOUT: TIMEOUT_SECONDS, ...env },
  });
  await vi.waitFor(async () => (await fetch(`http://${front}/`)).text(), { timeout: 60_000 });
  return Object.assign(program, {
    async invoke(event) {
      const url = `http://${front}/2015-03-31/functions/function/invocations`;
      const reply = await (await fetch(url, { method: "POST", body: JSON.stringify(event) })).text();
      return reply.startsWith("Task timed out") ? undefined : JSON.parse(reply);
    },
    logs: () => (program.output.match(/^\{"level".*\}$/gm) ?? []).map((line) => JSON.parse(line)),
  });
}

/** Feeds a function from queues until `done()`, as an event source does. Gives the bodies that it failed. */
export async function feed(lambda, sqs, queueUrls, done) {
  const failed = [];
  while (!done()) {
    for (const QueueUrl of queueUrls) {
      const asking = { QueueUrl, MaxNumberOfMessages: 10, VisibilityTimeout: 2 * TIMEOUT_SECONDS };
      const { Messages } = await sqs.send(new ReceiveMessageCommand(asking));
      if (!Messages?.length) continue;
      const Records = Messages.map(({ MessageId, Body }) => ({
        eventSource: "aws:sqs",
        messageId: MessageId,
        body: Body,
      }));
      const reply = await lambda.invoke({ Records });
      if (reply?.errorMessage) throw new Error(reply.errorMessage);
      for (const { MessageId, ReceiptHandle, Body } of reply ? Messages : []) {
        if (reply.batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === MessageId))
          failed.push(Body);
        else await sqs.send(new DeleteMessageCommand({ QueueUrl, ReceiptHandle }));
      }
    }
  }
  return failed;
}

/** Gives the `host:port` at which HTTP requests become a function URL's events. */
export async function startFunctionUrl(lambda) {
  const server = createServer(async (request, response) => {
    const { pathname, search } = new URL(request.url, "http://function");
    const reply = await lambda.invoke({
      rawPath: pathname,
      rawQueryString: search.slice(1),
      headers: request.headers,
      requestContext: { http: { method: request.method } },
      body: (await buffer(request)).toString("base64"),
      isBase64Encoded: true,
    });
    response.writeHead(reply?.statusCode ?? 502, reply?.headers).end(reply?.body);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}
