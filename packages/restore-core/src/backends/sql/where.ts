type Value = string | number;

/** A WHERE clause of the conditions that have a value. Each has one `?`. */
export function where(conditions: Record<string, Value | undefined>): { sql: string; values: Value[] } {
  const given = Object.entries(conditions).filter((pair): pair is [string, Value] => pair[1] !== undefined);
  return {
    sql: given.length > 0 ? `WHERE ${given.map(([condition]) => condition).join(" AND ")}` : "",
    values: given.map(([, value]) => value),
  };
}
