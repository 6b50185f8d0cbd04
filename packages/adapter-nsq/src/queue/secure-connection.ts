// Kept apart from the public types in security.ts, since nsqjs has no type declarations for users to import.
import { isIP } from "node:net";
import { connect } from "node:tls";
import type { NSQDConnection } from "nsqjs";
import { MISMATCH, type NsqSecurity, tlsOptions } from "./security.js";

/**
 * Applies `security` to a connection that has not connected yet. It replaces two steps of nsqjs 0.13, which
 * carries on in the clear, secret and all, when nsqd offers no TLS, and which checks the certificate of an IP
 * address against "localhost".
 */
export function secure(connection: NSQDConnection, host: string, { tls, authSecret }: NsqSecurity): void {
  connection.config.tls = tls !== undefined;

  // This is the only method that nsqjs calls between reading the reply to IDENTIFY and acting on it.
  const clearIdentifyTimeout = connection.clearIdentifyTimeout.bind(connection);
  connection.clearIdentifyTimeout = () => {
    clearIdentifyTimeout();
    const { tls_v1, auth_required } = connection.statemachine.identifyResponse;
    const refuse = (why: string): void => void connection.conn?.destroy(new Error(`${MISMATCH}: ${why}`));
    if (tls && !tls_v1) refuse("it offers no TLS");
    else if (auth_required && !authSecret) refuse("it requires AUTH, and no secret is set");
    // An nsqd without an auth server hangs up on AUTH.
    else if (auth_required) connection.config.authSecret = authSecret;
  };

  connection.startTLS = () => {
    const socket = connection.conn;
    if (!socket || socket.destroyed) return;
    socket.setTimeout(0).removeAllListeners("data");
    const encrypted = connect({ socket, host, ...(!isIP(host) && { servername: host }), ...tlsOptions(tls) });
    connection.conn = encrypted;
    connection.outWriter = encrypted;
    connection.registerStreamListeners(encrypted);
  };
}
