import type { LocationInfo, Whereabouts } from "@bagback/restore-core/recovery";

export function fullPath({ location, path }: Whereabouts, locations: readonly LocationInfo[]): string {
  const root = locations.find(({ uuid }) => uuid === location)?.path;
  return root === undefined ? path : `${root}/${path}`;
}
