// Which certificates to trust, and the TLS handshake.

import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { resolve } from "node:path";
import tls from "node:tls";

import { printable } from "../core/text.js";
import { SettingError, type Stage, UnreachableError, codeOf, messageOf } from "../errors.js";
import { decode, readBytes, readSetting } from "../settings/text-file.js";
import type { Stream } from "./stream.js";

const SETTING = "LANYARD_CA_FILE";
export const CA_CERT = "LANYARD_CA_CERT";
const PEM = /-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g;
/** An agent outlives certificate authorities, so they are read again when they are this old. */
const FRESH_MS = 60_000;
/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep the system's authorities. */
const BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** Node's authorities, the system's, those in a file, and perhaps a hub's own. */
export class Trust {
  readonly file: string | undefined;
  readonly hubs: X509Certificate | undefined;
  #loaded: { context: tls.SecureContext; staleAt: number } | undefined;

  constructor(file: string | undefined, caCert?: string) {
    this.file = file ? resolve(file) : undefined;
    this.hubs = caCert ? fromBase64(caCert) : undefined;
    this.#inFile();
  }

  async secure(stream: Stream, host: string, stage: Stage): Promise<void> {
    try {
      await stream.secure({
        host,
        servername: isIP(host) ? undefined : host,
        secureContext: this.#context(),
        // Whatever NODE_TLS_REJECT_UNAUTHORIZED says.
        rejectUnauthorized: true,
      });
    } catch (error) {
      const advice = error instanceof SettingError ? "" : `; ${this.#advice(codeOf(error))}`;
      throw new UnreachableError(stage, printable(messageOf(error)) + advice);
    }
  }

  #advice(code: string): string {
    if (code.includes("ALTNAME")) {
      return "use a name in LANYARD_URL that the certificate has in subjectAltName";
    }
    if (/EXPIRED|NOT_YET_VALID/.test(code)) return "check its dates, and this machine's clock";
    if (!/CERT|SIGNATURE/.test(code)) {
      return "check that this port speaks TLS, or use http:// in LANYARD_URL";
    }
    if (this.hubs) {
      const advice = "take that line from an env file that this hub prints now";
      return `the authority in ${CA_CERT} did not sign it; ${advice}`;
    }
    if (this.file) return `check that ${SETTING} (${printable(this.file)}) holds its authority`;
    return (
      `if a private authority signed it, set ${SETTING} to that authority's certificate; ` +
      `for a hub with --tls-auto, set ${CA_CERT} as in the env files that it prints`
    );
  }

  #context(): tls.SecureContext {
    if (!this.#loaded || performance.now() >= this.#loaded.staleAt) {
      const ca = [...this.#inFile(), ...new Set(systemAuthorities())];
      if (this.hubs) ca.push(this.hubs.toString());
      // Whatever is in the file is trusted, also if it is not a root.
      const context = tls.createSecureContext({ ca, allowPartialTrustChain: true });
      this.#loaded = { context, staleAt: performance.now() + FRESH_MS };
    }
    return this.#loaded.context;
  }

  #inFile(): string[] {
    if (!this.file) return [];
    const data = readSetting(SETTING, this.file);
    const blocks = Array.from(decode(data).matchAll(PEM), ([, body = ""]) => body);
    try {
      const certificates = blocks.length ? blocks.map((it) => Buffer.from(it, "base64")) : [data];
      return certificates.map((der) => new X509Certificate(der).toString());
    } catch {
      const problem = `${printable(this.file)} holds no valid certificate, in PEM or DER`;
      throw new SettingError(`${SETTING} is unusable: ${problem}`);
    }
  }
}

/** Takes DER in base64, or the same as PEM. */
function fromBase64(caCert: string): X509Certificate {
  try {
    const digits = caCert.replace(/-----(BEGIN|END) CERTIFICATE-----/g, "");
    return new X509Certificate(Buffer.from(digits, "base64"));
  } catch {
    throw new SettingError(`${CA_CERT} is not a whole certificate in base64; copy it again`);
  }
}

function systemAuthorities(): string[] {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  // From Node 22.15, this also reads the stores of macOS and Windows.
  const { getCACertificates } = tls as { getCACertificates?: (store: string) => string[] };
  const files = [...(SSL_CERT_FILE ? [SSL_CERT_FILE] : BUNDLES), NODE_EXTRA_CA_CERTS ?? ""];
  const inFiles = files.flatMap((file) => {
    try {
      return readBytes(file).toString().match(PEM) ?? [];
    } catch {
      return [];
    }
  });
  return [...tls.rootCertificates, ...(getCACertificates?.("system") ?? []), ...inFiles];
}
