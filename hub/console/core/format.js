// Numbers, times and codes, as people read them.

const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

/** @param {number} value */
export function number(value) {
  return value < 1e6 ? whole.format(value) : short.format(value);
}

/**
 * @param {number} amount
 * @param {string} noun
 */
export function count(amount, noun) {
  return `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** @param {number} amount */
export function bytes(amount) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, amount)) / 10));
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${Number((amount / 1024 ** power).toFixed(1))} ${unit}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 60) return `${Math.floor(seconds)} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86_400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

/**
 * For a limit, which must not be rounded.
 * @param {number} seconds
 */
export function exactDuration(seconds) {
  if (seconds % 3600 === 0) return `${number(seconds / 3600)} h`;
  return seconds % 60 === 0 ? `${number(seconds / 60)} min` : `${number(seconds)} s`;
}

/** @param {string} time */
export function relative(time) {
  const seconds = (Date.now() - Date.parse(time)) / 1000;
  if (Math.abs(seconds) < 5) return "just now";
  return seconds > 0 ? `${duration(seconds)} ago` : `in ${duration(-seconds)}`;
}

/** @param {string | number} time */
export function dateAndTime(time) {
  return new Date(time).toLocaleString([], {
    dateStyle: "medium",
    timeStyle: "medium",
    hourCycle: "h23",
  });
}

/**
 * @param {string | number} time
 * @param {"short" | "medium"} timeStyle Without or with seconds.
 */
export function clock(time, timeStyle) {
  return new Date(time).toLocaleTimeString([], { timeStyle, hourCycle: "h23" });
}

/**
 * The time of day, after the date unless that is today's.
 * @param {string} time
 */
export function stamp(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return clock(time, "medium");
  return `${date.toLocaleDateString([], { month: "short", day: "numeric" })} ${clock(time, "medium")}`;
}

/**
 * `bad_signature` as `Bad signature`.
 * @param {string} code
 */
export function words(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/**
 * @param {string} text
 * @param {number} length
 */
export function clip(text, length) {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/**
 * One word of a POSIX shell command.
 * @param {string} text
 */
export function shellWord(text) {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
