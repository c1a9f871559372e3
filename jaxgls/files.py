"""The one place where files are decoded, and the one where they are written."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxgls.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Marks left by joining files, zero-width spaces, DOS end-of-file, no-break spaces, typeset minus signs.
_TYPED = {"\ufeff": "", "\u200b": "", "\x1a": "", "\u00a0": " ", "\u2212": "-"}


def read_text(path: PathLike) -> str:
    """A text file's content, whatever its encoding, with plain line ends."""
    try:
        text = _decode(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    for typed, plain in _TYPED.items():
        text = text.replace(typed, plain)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) // 4:
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keywords and numbers are ASCII in every code page, so a wrong guess can only garble a name.
        return data.decode("cp1252", errors="replace")


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Replace `path` whole or not at all, even when the disk fills or the process is killed."""
    data = content.encode("utf-8", errors="replace") if isinstance(content, str) else content
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(data)  # a pipe or a device must not be renamed over
        return
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def naming(source: PathLike) -> Iterator[None]:
    """Put the file's name in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
