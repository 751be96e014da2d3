"""Noticing that the machine, or this process, has been asleep.

A suspended machine stops the monotonic clock but not the wall clock. A paused process or virtual
machine makes a timer late. A clock that is merely set forward costs one needless ping.
"""

import time

# Look at least this often, in seconds.
INTERVAL = 3


class Wakeup:
    def __init__(self) -> None:
        self._monotonic, self._wall = time.monotonic(), time.time()

    def has_slept(self) -> bool:
        monotonic, wall = time.monotonic(), time.time()
        passed = max(monotonic - self._monotonic, wall - self._wall)
        self._monotonic, self._wall = monotonic, wall
        return passed > 2 * INTERVAL
