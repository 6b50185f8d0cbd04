// npm runs this after every install in a clone, and once more when another project installs the
// repository from Git. Only then is the project's folder not ours, and only then is a build needed.
import { realpathSync } from "node:fs";

const project = process.env.npm_config_local_prefix ?? ".";
if (realpathSync(project) !== realpathSync(new URL("..", import.meta.url))) await import("./build.js");
