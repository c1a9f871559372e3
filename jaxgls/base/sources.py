"""Which code this process runs. Modules load lazily, so the files tell that only while nobody has edited them."""

import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


def _stamps() -> dict[Path, tuple[int, int]] | None:
    try:
        statuses = {path: path.stat() for path in sorted(_PACKAGE.rglob("[!.]*.py"))}
    except OSError:
        return None
    return {path: (status.st_mtime_ns, status.st_size) for path, status in statuses.items()}


_AT_IMPORT = _stamps()  # importing jaxgls comes here before any module of the search


def code_digest() -> str | None:
    """Equal in processes that run the same jaxgls. None once a file has changed since the import."""
    digest = hashlib.sha256()
    try:
        for path in _AT_IMPORT or {}:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    except OSError:
        return None
    return digest.hexdigest() if _AT_IMPORT is not None and _stamps() == _AT_IMPORT else None
