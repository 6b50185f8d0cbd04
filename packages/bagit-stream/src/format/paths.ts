/**
 * Why a path cannot be written into a bag, or undefined if it can. A sound path is relative, uses
 * `/`, and stays inside its folder on every system.
 */
export function pathProblem(path: string): string | undefined {
  if (path === "") return "it is empty";
  if (path.includes("\0")) return "it holds a NUL character";
  if (/\p{Surrogate}/u.test(path)) return "it is not valid Unicode";
  if (/^([/\\]|[a-z]:[/\\])/i.test(path)) return "it is absolute";
  // Windows also splits at backslashes.
  if (/(^|[/\\])\.\.([/\\]|$)/.test(path)) return 'it has a ".." segment';
  if (/(^|\/)\.?(\/|$)/.test(path)) return 'it has an empty or "." segment';
  return undefined;
}

/** Whether a path within a bag names a payload file. `datacite.xml` does not. */
export function isPayloadPath(path: string): boolean {
  return path.startsWith("data/");
}

/** Empty for a path at the top. */
export function parentOf(path: string): string {
  return path.slice(0, Math.max(path.lastIndexOf("/"), 0));
}
