"""Standard output and error that outlive their readers, so that a closed pipe cannot end a command's work."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

CLOSED_PIPE = 141  # the exit code, as after SIGPIPE
_READER_GONE = (errno.EPIPE, errno.EIO, errno.EINVAL)  # a pipe, a terminal, and a pipe on Windows


class _Outlet:
    def __init__(self, stream: TextIO | None) -> None:
        self._stream, self.is_lost = stream or io.StringIO(), stream is None

    def write(self, text: str) -> int:
        with self._despite_its_reader():
            encoding = self._stream.encoding or "utf-8"
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        with self._despite_its_reader():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _despite_its_reader(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python flushes once more as it exits, and would complain.
            with suppress(OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if error.errno not in _READER_GONE:
                raise
            self.is_lost = True


@contextmanager
def lasting_outlets() -> Iterator[None]:
    """A command that did its work, but whose results nobody read, ends with `CLOSED_PIPE`."""
    results: Any = _Outlet(sys.stdout)
    messages: Any = _Outlet(sys.stderr)
    with redirect_stdout(results), redirect_stderr(messages):
        try:
            yield
        except SystemExit as ending:
            results.flush()
            sys.exit(ending.code or CLOSED_PIPE * results.is_lost)
