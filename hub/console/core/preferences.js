// What this browser remembers. Storage can be switched off, and then it remembers nothing.

/** @typedef {"theme" | "project"} Name */

/** @param {Name} name */
export function preference(name) {
  try {
    return localStorage.getItem(`lanyard.${name}`);
  } catch {
    return null;
  }
}

/**
 * @param {Name} name
 * @param {string} value
 */
export function prefer(name, value) {
  try {
    localStorage.setItem(`lanyard.${name}`, value);
  } catch {
    // The choice still holds until the next reload.
  }
}
