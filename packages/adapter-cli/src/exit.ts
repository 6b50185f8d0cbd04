export const EXIT = {
  done: 0,
  failed: 1,
  usage: 2,
  /** `EX_TEMPFAIL`, which schedulers take as "try again later". */
  waiting: 75,
  SIGINT: 130,
  SIGTERM: 143,
} as const;
