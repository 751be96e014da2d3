// Reading what came of a command.

import { clip, duration } from "./format.js";
import { showData } from "./json.js";
import { plain } from "./terminal.js";

/** @import { Data } from "./json.js" */
/** @import { Command } from "./types.js" */
/** @typedef {{exit_code: number | null, stdout: string, stderr: string}} ScriptResult */

/**
 * @param {Pick<Command, "args" | "args_base64" | "args_preview">} sent A command or a batch.
 * @returns {Data | null}
 */
export function argumentsOf({ args, args_base64, args_preview }) {
  if (args === null && !args_base64) return null;
  return { value: args, base64: args_base64, preview: args_preview };
}

/**
 * @param {Command} command
 * @returns {Data | null}
 */
export function resultOf({ result, result_base64, result_preview }) {
  if (result === null && !result_base64) return null;
  return { value: result, base64: result_base64, preview: result_preview };
}

/**
 * The result, if it has the shape that `lanyard-agent` gives a program's.
 * @param {Command} command
 * @returns {ScriptResult | null}
 */
export function scriptResultOf({ result, result_preview }) {
  const { exit_code, stdout, stderr } = Object(result ?? result_preview);
  const hasCode = exit_code === null || typeof exit_code === "number";
  if (!hasCode || typeof stdout !== "string" || typeof stderr !== "string") return null;
  return { exit_code, stdout, stderr };
}

/**
 * One line: a program's last words, the error, or the start of the result.
 * @param {Command} command
 * @param {number} length
 */
export function gist(command, length) {
  const [script, result, { error }] = [scriptResultOf(command), resultOf(command), command];
  const said = script
    ? lastLine(error ? script.stderr : script.stdout.trim() || script.stderr)
    : !error && result && showData(result);
  return plain(clip(said && error ? `${said} (${error})` : said || error || "", length));
}

/** @param {string} text */
function lastLine(text) {
  return plain(text.slice(-4096)).trimEnd().split("\n").at(-1)?.trim();
}

/**
 * From its start, so that time spent held or queued does not count.
 * @param {Command} command
 */
export function took({ started_at, sent_at, finished_at }) {
  const start = started_at ?? sent_at;
  if (!start || !finished_at) return null;
  const ms = Math.max(0, Date.parse(finished_at) - Date.parse(start));
  return ms < 1000 ? `${ms} ms` : duration(ms / 1000);
}
