// Bundles the page in memory and serves it on this machine: node examples/browser/serve.js
import { fileURLToPath } from "node:url";
import { context } from "esbuild";

const folder = fileURLToPath(new URL(".", import.meta.url));

/** Starts the server. Port 0 takes any free one. */
export async function serve(port) {
  const bundler = await context({
    absWorkingDir: folder,
    entryPoints: ["page.js", "worker.js"],
    outdir: "built",
    bundle: true,
    format: "esm",
    write: false,
  });
  const server = await bundler.serve({ host: "127.0.0.1", port, servedir: folder });
  return { url: `http://127.0.0.1:${server.port}/`, stop: () => bundler.dispose() };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(`Open ${(await serve()).url}`);
