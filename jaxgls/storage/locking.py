"""One process at a time in a folder. A killed process must leave nothing that keeps the next one out."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from jaxgls.base.errors import InputError, warn

LOCK, LEASE = ".lock", ".lease"
LEASE_SECONDS = 30
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            # The system drops this lock when its process dies.
            stack.enter_context(filelock.FileLock(folder / LOCK, fallback_to_soft=False).acquire(blocking=False))
        except filelock.Timeout:
            raise InputError(f"{folder} is in use by another process") from None
        except OSError as error:
            if error.errno not in NO_FLOCK:
                raise
        stack.enter_context(_leased(folder))
        yield


def _leased(folder: Path) -> filelock.AcquireReturnProxy:
    """A file that expires unless its holder keeps touching it. A cluster may lack flock, or keep it to each node."""
    lease = filelock.SoftFileLease(folder / LEASE, lease_duration=LEASE_SECONDS)
    try:
        return lease.acquire(blocking=False)
    except filelock.Timeout:
        warn(f"another run holds {folder / LEASE}; if that run was killed, this one goes on in {LEASE_SECONDS} s")
    try:
        return lease.acquire(timeout=1.5 * LEASE_SECONDS)
    except filelock.Timeout:
        raise InputError(f"{folder} is in use by another process; if there is none, delete {folder / LEASE}") from None
