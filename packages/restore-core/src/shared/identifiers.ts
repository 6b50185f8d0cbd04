/** An object's identifier is `institution/name`. What follows it is a file's path. */
export function splitIdentifier(identifier: string): { institution: string; object: string; path: string } {
  const [institution = "", ...rest] = identifier.split("/");
  return { institution, object: [institution, ...rest.slice(0, 1)].join("/"), path: rest.slice(1).join("/") };
}
