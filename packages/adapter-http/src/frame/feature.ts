import type { Log } from "@bagback/restore-core";
import type { Account, Accounts, Archive } from "@bagback/restore-core/archive";
import type { Context, Hono } from "hono";
import type { ContentfulStatusCode } from "hono/utils/http-status";

/** What every feature is given. */
export interface Site {
  archive: Archive;
  accounts: Accounts;
  log: Log;
  /** Empty, or such as `/bagback`. Routes leave it out; links and redirects need it. */
  basePath: string;
}

export interface Env {
  Bindings: { address?: string };
  Variables: {
    site: Site;
    sections: readonly Section[];
    statuses: Statuses;
    /** Set in every page of a feature, and in routes behind `requireAccount`. */
    account: Account;
    /** The browser's cookie, whether or not it has signed in. */
    visitor: string;
  };
}

/** The HTTP status for each error code of the core that is the sender's doing. */
export type Statuses = Readonly<Record<string, ContentfulStatusCode>>;

export type Ctx = Context<Env>;

/** An entry in the console's menu. */
export interface Section {
  /** The heading that it stands under. */
  group: string;
  title: string;
  path: string;
  /** The `d` of a stroked SVG path, in a square of 24. */
  icon: string;
  adminOnly?: boolean;
  /** How many things there wait for a person. */
  waiting?(): Promise<number>;
}

/** It runs until `signal` aborts, and then ends within seconds. If it fails, it is started again. */
export type Task = (signal: AbortSignal) => Promise<unknown>;

export interface Feature {
  /** Routes for programs. They guard themselves with `requireAccount`, and word their own errors. */
  api?: Hono<Env>;
  /** Console pages. Only signed-in people reach them, and a POST has had its CSRF token checked. */
  pages?: Hono<Env>;
  sections?: Section[];
  statuses?: Statuses;
  /** Background work, by the name that it has in the log. */
  tasks?: Record<string, Task>;
  close?(): void;
}

export type OpenFeature = (site: Site) => Feature | Promise<Feature>;
