"""Private files that a crash leaves either old or new."""

import contextlib
import errno
import os
import sys

_ACL = "system.posix_acl_access"


def replace(path: str, data: bytes) -> None:
    """Writes, syncs, renames, and syncs the directory. A symbolic link keeps its target."""
    path = os.path.realpath(path)
    directory, draft = os.path.dirname(path), f"{path}.unfinished"
    os.makedirs(directory, 0o700, exist_ok=True)
    # Left by a crash, if it exists. It is never opened, since it could be anyone's link.
    _remove(draft)
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            _keep_access(path, file.fileno())
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        _remove(draft)
    if sys.platform != "win32":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)


def _keep_access(old_path: str, new: int) -> None:
    """Lets those read `new` who could read the old file, unless that was everybody.

    Whatever fails here leaves `new` more private, never less.
    """
    if sys.platform == "win32" or not os.path.exists(old_path):
        return
    old = os.stat(old_path)
    with contextlib.suppress(OSError):
        os.fchown(new, -1, old.st_gid)
        if not old.st_mode & 0o006:
            _keep_acl(old_path, new)
            os.fchmod(new, old.st_mode & 0o770 | 0o400)
    # Only root can, who may be replacing the file of a service's user.
    with contextlib.suppress(OSError):
        os.fchown(new, old.st_uid, -1)


def _keep_acl(old_path: str, new: int) -> None:
    """With an ACL, the mode's group bits stand for everybody whom the ACL names."""
    if sys.platform != "linux":
        return
    try:
        if _ACL in os.listxattr(old_path):
            os.setxattr(new, _ACL, os.getxattr(old_path, _ACL))
        elif _ACL in os.listxattr(new):
            os.removexattr(new, _ACL)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
