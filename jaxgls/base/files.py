"""The one place where files are decoded, and the one where they are written."""

import codecs
import io
import itertools
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from jaxgls.base.checks import checked_type
from jaxgls.base.errors import InputError

PathLike = str | os.PathLike[str]
File = PathLike | IO[str] | IO[bytes]

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Marks left by joining files, zero-width spaces, DOS end-of-file, no-break spaces, typeset minus signs.
_TYPED = {"\ufeff": "", "\u200b": "", "\x1a": "", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}


class NotText(InputError):
    pass


def checked_path(path: Any, name: str = "a path") -> Path:
    text = os.fspath(checked_type(name, path, str | os.PathLike, "a string or a Path"))
    if "\0" in text or "\n" in text:
        raise InputError(f"{name} must name a file or folder; put a file's content in an io.StringIO")
    return Path(text)


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("png", "pdf", "svg"):
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg")
    return kind


def animation_path(path: Any) -> Path:
    if (checked := checked_path(path)).suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation's name must end in .gif")
    return checked


def name_of(file: File) -> str:
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return str(name) if isinstance(name, str | os.PathLike) else "the open file"


def read_text(file: File) -> str:
    """A text file's content, whatever its encoding, with plain line ends."""
    return text_of(content_of(file), file)


def text_of(content: str | bytes, file: File) -> str:
    text = content if isinstance(content, str) else _decode(content)
    for typed, plain in _TYPED.items():
        text = text.replace(typed, plain)
    text = text.rstrip("\0")
    if "\0" in text:
        raise NotText(f"{name_of(file)}: not a text file")
    return re.sub("\r+\n|[\r\x85\u2028\u2029]", "\n", text)


def content_of(file: Any) -> str | bytes:
    read = file.read if hasattr(file, "read") else checked_path(file).read_bytes
    try:
        return read()
    except UnicodeError:
        raise InputError(f"{name_of(file)}: not in the encoding that it was opened with; open it with 'rb'") from None
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{name_of(file)}: {getattr(error, 'strerror', None) or f'cannot be read: {error}'}") from None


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


def write_text(file: Any, text: str) -> None:
    """To a path, atomically, or to a file that is open."""
    if not hasattr(file, "write"):
        write_atomic(checked_path(file), text)
        return
    is_binary = isinstance(file, io.RawIOBase | io.BufferedIOBase) or "b" in str(getattr(file, "mode", ""))
    try:
        file.write(text.encode() if is_binary else text)
    except ValueError as error:
        raise InputError(f"{name_of(file)}: cannot be written: {error}") from None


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


def keep_aside(path: Path) -> Path | None:
    """Copy a file that is about to be overwritten to NAME.kept-1.SUFFIX or the next free number, unless it is empty."""
    if not path.is_file() or not (content := path.read_bytes()):
        return None
    copies = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in itertools.count(1))
    copy = next(copy for copy in copies if not copy.exists() or (copy.is_file() and copy.read_bytes() == content))
    write_atomic(copy, content)
    return copy


@contextmanager
def naming(source: File) -> Iterator[None]:
    """Put the file's name in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(source)}: {error}") from None
