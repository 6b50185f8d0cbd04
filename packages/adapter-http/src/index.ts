/**
 * An archive's web console and HTTP routes, to mount in a server of yours or to serve by themselves.
 * @module
 */
export { createHandler, type Handler, type HandlerOptions } from "./handler.js";
export { type Server, type ServerOptions, startServer } from "./server.js";
