import errno
import fcntl
import re
import socket

import pytest

from jaxgls import InputError, JaxglsWarning
from jaxgls.storage import locking


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, None], ids=["ENOSYS", "ENOLCK", "local_lock"], autouse=True)
def no_flock(request, monkeypatch):
    """It fails, or is granted on every node at once."""

    def flock(*_):
        if request.param:
            raise OSError(request.param, "not on this file system")

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 1)


def test_the_lock_of_a_run_killed_on_another_node_expires(tmp_path):
    lease = tmp_path / locking.LEASE
    with locking.locked(tmp_path):
        left_behind = lease.read_text().replace(socket.gethostname(), "another-node")
    assert "another-node" in left_behind
    lease.write_text(left_behind)
    with pytest.warns(JaxglsWarning, match="if that run was killed"), locking.locked(tmp_path):
        assert "another-node" not in lease.read_text()


@pytest.mark.filterwarnings("ignore:another run holds")
def test_a_living_run_keeps_its_lock(tmp_path):
    cause = f"in use by another process; if there is none, delete {re.escape(str(tmp_path))}"
    with locking.locked(tmp_path), pytest.raises(InputError, match=cause), locking.locked(tmp_path):
        pass
