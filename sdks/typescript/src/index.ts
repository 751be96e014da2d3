// Agents and backends for a Lanyard hub. Start from `Agent.fromEnv` or `Client.fromEnv`.

export { Agent, type AgentOptions } from "./agent.js";
export { Client, type ClientOptions } from "./client/client.js";
export type * from "./client/records.js";
export { Credential } from "./core/credential.js";
export { CredentialFile } from "./credentials/file.js";
export type { CredentialProvider, Credentials } from "./credentials/provider.js";
export { Endpoint, type EndpointOptions } from "./dial/endpoint.js";
export type { Address, Resolver } from "./dial/resolver.js";
export { type EnrollOptions, enroll } from "./enroll.js";
export {
  BufferFullError,
  CommandError,
  DroppedError,
  InvalidEventError,
  LanyardError,
  RefusedError,
  SettingError,
  type Stage,
  type Stopped,
  StoppedError,
  TooLargeError,
  UnflushedError,
  UnreachableError,
} from "./errors.js";
export type { Context, Description, Handler, Validator, Writer } from "./handlers/types.js";
export type { Abortable, Env, Logger } from "./options.js";
export type { Receipt } from "./receipt.js";
export type { State, Stats } from "./state.js";
