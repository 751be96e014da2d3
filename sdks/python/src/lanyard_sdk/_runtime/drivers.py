"""The drivers of this process, at its exit and at a fork."""

import atexit
import logging
import os
import threading
import weakref
from contextlib import AbstractContextManager

from .driver import Driver

# How many seconds an agent that nobody has shut down goes on delivering what it has.
LAST_GRACE = 5

_log = logging.getLogger("lanyard_sdk")
_running: weakref.WeakSet[Driver] = weakref.WeakSet()
# The parent's. They share its event loops' descriptors, so no finaliser of theirs may run here.
_inherited: list[Driver] = []
_locks: dict[int, AbstractContextManager[bool]] = {}


def lock() -> AbstractContextManager[bool]:
    """For making a driver. Each process has its own, since a fork may find the parent's held."""
    return _locks.setdefault(os.getpid(), threading.RLock())


def add(driver: Driver) -> None:
    _running.add(driver)


def abandon_inherited() -> None:
    """Also called before a driver is made, because a server written in C may fork unannounced."""
    for driver in [it for it in _running if it.shared.pid != os.getpid()]:
        _running.discard(driver)
        _inherited.append(driver)
        driver.shared.abandon()


@atexit.register
def _deliver_what_is_left() -> None:
    abandon_inherited()
    drivers = [driver for driver in _running if not driver.shared.stopped]
    for driver in drivers:
        driver.request_shutdown(LAST_GRACE)
    for driver in drivers:
        _wait_for_stop(driver)


def _wait_for_stop(driver: Driver) -> None:
    shared = driver.shared
    shared.wait(lambda: shared.stopped, 2 * LAST_GRACE)
    if lost := len(shared.process.outbox):
        _log.warning("exiting with %d events unacknowledged", lost)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=abandon_inherited)
