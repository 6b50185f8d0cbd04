import { isIP } from "node:net";
import { type ConnectionOptions, connect } from "node:tls";
import type { NSQDConnection } from "nsqjs";

/** How to speak TLS to NSQ. Certificates and keys are PEM. The server's certificate is always verified. */
export interface NsqTls {
  /** The authorities to trust, in place of Node's own. */
  ca?: string;
  /** Our certificate, for an nsqd that has a `-tls-client-auth-policy`. It needs `key`. */
  cert?: string;
  key?: string;
  /** The name that every nsqd's certificate holds. Default: the host that is dialled. */
  serverName?: string;
}

/** What an nsqd may ask of its clients. */
export interface NsqSecurity {
  /** Turns TLS on, and refuses an nsqd that does not offer it. `{}` trusts Node's own authorities. */
  tls?: NsqTls;
  /** Sent with AUTH to an nsqd that has an `-auth-http-address`. Without `tls` it travels in the clear. */
  authSecret?: string;
}

/** The start of our own complaints, which a repeat cannot mend. */
export const MISMATCH = "the settings do not fit it";

export function tlsOptions({ ca, cert, key, serverName }: NsqTls = {}): ConnectionOptions {
  return { ca, cert, key, ...(serverName && { servername: serverName }) };
}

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
