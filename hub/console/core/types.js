// What the API answers with, as far as the console reads it. Times are RFC 3339.

/**
 * @template T
 * @typedef {{items: T[], next: string | null}} Page
 */

/** @typedef {Record<string, string>} Labels */
/** @typedef {{role: string, scopes: string[]}} Grant */
/** @typedef {{id: string, email: string, name: string | null, hub_owner: boolean, created_at: string}} User */
/** @typedef {{user: User, csrf_token: string, hub: Grant | null, projects: (Grant & {slug: string})[]}} Me */
/** @typedef {{slug: string, name: string, policy: Policy}} Project */
/** @typedef {Record<string, string[] | number | undefined>} Policy */
/** @typedef {{needed: boolean, signup: boolean, mail: boolean}} Setup */

/**
 * @typedef {object} Agent
 * @property {string} id
 * @property {string} name
 * @property {"active" | "frozen" | "revoked" | "expired"} status
 * @property {boolean} online
 * @property {Labels} labels
 * @property {Policy} policy
 * @property {string | null} enrollment_token
 * @property {number | null} ephemeral_seconds
 * @property {string} created_at
 * @property {string | null} expires_at
 * @property {string | null} frozen_at
 * @property {string | null} revoked_at
 * @property {string | null} last_seen_at
 * @property {Connection | null} connection
 * @property {{state: string, reason: string | null} | null} rotation
 * @property {string | null} cloned_at
 * @property {string | null} bad_signature_at
 * @property {{at: string, reason: string} | null} malformed_frame
 */

/**
 * @typedef {object} Connection
 * @property {string | null} address
 * @property {Record<string, string>} info
 * @property {string} connected_at
 * @property {string | null} disconnected_at
 * @property {string | null} disconnect_reason
 */

/** @typedef {{id: string, credential: string, address: string | null}} Origin */
/** @typedef {Origin & Omit<Connection, "info"> & {send_only: boolean, also_used_from: string[]}} PastConnection */
/** @typedef {Agent & {token: string, hmac_secret: string}} MintedAgent */
/** @typedef {Record<"agents" | "online" | "frozen" | "revoked" | "expired" | "flagged", number>} Counts */
/** @typedef {{time: string, online: number, events: number, refusals: Record<string, number>}} Step */
/** @typedef {{step_seconds: number, steps: Step[]}} Activity */

/**
 * @typedef {object} Credential
 * @property {string} id
 * @property {string} state
 * @property {boolean} in_use
 * @property {string} created_at
 * @property {string | null} retires_at
 * @property {string | null} last_used_at
 */

/** @typedef {{events: number, bytes: number, max_events: number | null, max_bytes: number | null}} Use */
/** @typedef {{policy: Policy, day: Use, month: Use}} Limits */

/**
 * @typedef {object} AgentEvent
 * @property {string} cursor
 * @property {string} agent_id
 * @property {string} agent_name
 * @property {string} name
 * @property {unknown} data
 * @property {string} [data_base64]
 * @property {unknown} [data_preview]
 * @property {string} received_at
 * @property {Origin | null} connection
 */

/**
 * @typedef {object} Command
 * @property {string} id
 * @property {string} agent_id
 * @property {string} agent_name
 * @property {string} name
 * @property {unknown} args
 * @property {string} [args_base64]
 * @property {unknown} [args_preview]
 * @property {string} state
 * @property {unknown} result
 * @property {string} [result_base64]
 * @property {unknown} [result_preview]
 * @property {string | null} error
 * @property {boolean} cancel_requested
 * @property {string | null} batch
 * @property {string | null} sent_by
 * @property {string | null} sent_by_name
 * @property {Record<string, unknown>} metadata
 * @property {Progress | null} progress
 * @property {string} created_at
 * @property {string | null} sent_at
 * @property {string | null} started_at
 * @property {string | null} finished_at
 */

/** @typedef {{done: number | null, total: number | null, message: string | null}} Progress */
/** @typedef {{stream: "stdout" | "stderr", text: string, skipped_bytes: number, attempt: number}} OutputPiece */
/** @typedef {{items: OutputPiece[], next: string, complete: boolean, state: string, progress: Progress | null}} OutputPage */
/** @typedef {{name: string, description: string | null, input_schema: unknown, read_only: boolean, agents?: number}} CatalogEntry */
/** @typedef {{canary?: number | null, at_once?: number | string | null, max_failures?: number | null}} Rollout */

/**
 * @typedef {object} DryRun
 * @property {number} count
 * @property {{agent_name: string, online: boolean}[]} agents
 * @property {number} skipped_count
 * @property {{agent_name: string, code: string}[]} skipped
 */

/**
 * @typedef {object} Batch
 * @property {string} id
 * @property {string} name
 * @property {"running" | "paused" | "halted" | "cancelled" | "finished"} state
 * @property {string | null} reason
 * @property {number} total
 * @property {Record<"held" | "queued" | "sent" | "succeeded" | "failed" | "expired" | "cancelled" | "interrupted", number>} counts
 * @property {string | null} selector
 * @property {boolean} any
 * @property {Rollout | null} rollout
 * @property {unknown} args
 * @property {string} [args_base64]
 * @property {unknown} [args_preview]
 * @property {Record<string, unknown>} metadata
 * @property {boolean} retry
 * @property {number} ttl_seconds
 * @property {number} timeout_seconds
 * @property {string | null} sent_by
 * @property {string | null} sent_by_name
 * @property {string | null} retry_of
 * @property {string | null} retried_as
 * @property {number} version
 * @property {string} created_at
 * @property {string | null} stopped_at
 * @property {string | null} finished_at
 */

/**
 * @typedef {object} EnrollmentToken
 * @property {string} id
 * @property {string} name
 * @property {string} prefix
 * @property {string} status
 * @property {Labels} labels
 * @property {number | null} ephemeral_seconds
 * @property {boolean} replace_offline
 * @property {number} uses
 * @property {number | null} max_uses
 * @property {string | null} expires_at
 */

/**
 * @typedef {object} ApiKey
 * @property {string} id
 * @property {string} name
 * @property {string} prefix
 * @property {string} status
 * @property {string} role
 * @property {string[]} scopes
 * @property {string[] | null} allowed_commands
 * @property {string | null} selector
 * @property {string | null} project
 * @property {string | null} expires_at
 * @property {string | null} last_used_at
 */

/** @typedef {{scope: string, description: string, roles: string[], hub_wide: boolean}} Scope */
/** @typedef {{id: string, email: string, name: string | null, role: string, joined_at: string}} Member */
/** @typedef {{id: string, email: string, role: string, expires_at: string}} Invitation */

/**
 * @typedef {object} LoginSession
 * @property {string} id
 * @property {"token" | "cookie"} kind
 * @property {boolean} current
 * @property {string | null} address
 * @property {string | null} user_agent
 * @property {string} created_at
 * @property {string} last_used_at
 */

/**
 * @typedef {object} Webhook
 * @property {string} id
 * @property {string} url
 * @property {string | null} description
 * @property {string[]} types
 * @property {string[]} event_names
 * @property {string} status
 * @property {number} pending
 * @property {number} dropped
 * @property {string | null} last_success_at
 * @property {string | null} last_error
 */

/**
 * @typedef {object} Delivery
 * @property {string} id
 * @property {string} type
 * @property {string} state
 * @property {number} attempts
 * @property {string} created_at
 * @property {string | null} next_attempt_at
 * @property {number | null} last_status
 * @property {string | null} last_error
 */

/**
 * @typedef {object} AuditEntry
 * @property {number} number
 * @property {string} time
 * @property {string | null} project
 * @property {string} actor
 * @property {string | null} actor_name
 * @property {string | null} address
 * @property {string} action
 * @property {string | null} target
 * @property {Record<string, unknown> | null} detail
 */

export {};
