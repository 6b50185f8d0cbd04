/** Such as "2,000". */
export const formatNumber = (number: number): string => String(number).replace(/\B(?=(\d{3})+$)/g, ",");

/** Such as "1 file" and "2,000 files". */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${count === 1 ? noun : plural}`;
}
