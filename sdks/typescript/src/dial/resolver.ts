export interface Address {
  readonly address: string;
  readonly port: number;
}

/** Turns a host name and a port into addresses. It is called on every dial. */
export type Resolver = (host: string, port: number) => Address[] | Promise<Address[]>;
