// Noticing that the machine, or this process, has been asleep.
//
// A suspended machine stops the monotonic clock but not the wall clock. A paused process or virtual
// machine makes a timer late. A clock that is merely set forward costs one needless ping.

/** Look at least this often. */
export const INTERVAL_MS = 3000;

export class Wakeup {
  #monotonic = performance.now();
  #wall = Date.now();

  hasSlept(): boolean {
    const [monotonic, wall] = [performance.now(), Date.now()];
    const passed = Math.max(monotonic - this.#monotonic, wall - this.#wall);
    [this.#monotonic, this.#wall] = [monotonic, wall];
    return passed > 2 * INTERVAL_MS;
  }
}
