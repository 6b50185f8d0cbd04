import { execFileSync } from "node:child_process";

/** The latest release. Programs written against its api/ must keep working. */
export const RELEASED_COMMIT = "9918e24dd1c32f9a47e248c306381c094036e3fb";

/** The text of each report in api/, as `commit` has it. */
export function reportsAt(commit, repository) {
  const git = (...args) => execFileSync("git", args, { cwd: repository, encoding: "utf8", stdio: "pipe" });
  let names;
  try {
    names = git("ls-tree", "--name-only", `${commit}:api`).trim().split("\n");
  } catch (error) {
    throw new Error(
      `Cannot read api/ at the released commit ${commit}. If this clone is shallow, run ` +
        `\`git fetch --unshallow\`. Git said: ${error.stderr?.trim() || error.message}`,
      { cause: error },
    );
  }
  return names.map((name) => git("show", `${commit}:api/${name}`));
}
