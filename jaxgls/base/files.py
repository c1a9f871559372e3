"""The one place where files are decoded, and the one where they are written."""

import codecs
import io
import itertools
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from jaxgls.base.checks import checked_type
from jaxgls.base.errors import InputError, warn

PathLike = str | os.PathLike[str]
File = PathLike | IO[str] | IO[bytes]

MAX_BYTES, MAX_LARGE_BYTES = 1 << 28, 1 << 32  # of a file, and of one that may hold a matrix or a run
_BLOCK = 1 << 24
# Each promises a format. Any other, such as .txt, may hold whatever we write.
_TELLING_SUFFIXES = (
    ".csv .tsv .xlsx .xlsm .xls .ods .parquet .sol .tour .vrp .tsp .atsp .rule .json .geojson .toml .yaml .xml .html "
    ".gpx .kml .npy .npz .png .pdf .svg .gif .jpg .jpeg .docx .zip .gz"
)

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


def check_suffix(file: File, *own: str) -> None:
    """Refuse to write one format under the suffix of another."""
    if (suffix := Path(name_of(file)).suffix.lower()) in _TELLING_SUFFIXES.split() and suffix not in own:
        raise InputError(f"{name_of(file)}: this is not written as {suffix}; end its name in {' or '.join(own)}")


def name_of(file: File) -> str:
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", None)
    return str(name) if isinstance(name, str | os.PathLike) else "the open file"


def read_text(file: File, limit: int = MAX_BYTES) -> str:
    """A text file's content, whatever its encoding, with plain line ends."""
    # Keywords and numbers are ASCII in every code page, so a wrong guess can only garble a remark.
    return text_of(content_of(file, limit), file, says_guess=False)


def text_of(content: str | bytes, file: File, encoding: str | None = None, says_guess: bool = True) -> str:
    text = content if isinstance(content, str) else _decoded(content, file, encoding, says_guess)
    for typed, plain in _TYPED.items():
        text = text.replace(typed, plain)
    text = text.rstrip("\0")
    if "\0" in text:
        raise NotText(f"{name_of(file)}: not a text file")
    while "\r\n" in text:
        text = text.replace("\r\n", "\n")
    for line_end in "\r\x85\u2028\u2029":
        text = text.replace(line_end, "\n")
    return text


def content_of(file: Any, limit: int = MAX_BYTES) -> str | bytes:
    content: str | bytes | None
    path = None if hasattr(file, "read") else checked_path(file)
    try:
        if path is not None and path.is_file():
            content = path.read_bytes() if path.stat().st_size <= limit else None
        else:
            with nullcontext(file) if path is None else path.open("rb") as stream:
                content = _up_to(limit, stream)
    except UnicodeError:
        raise InputError(f"{name_of(file)}: not in the encoding that it was opened with; open it with 'rb'") from None
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{name_of(file)}: {getattr(error, 'strerror', None) or f'cannot be read: {error}'}") from None
    if content is None:
        raise InputError(f"{name_of(file)}: it is past the limit of {limit >> 20:,} MiB for a file of its kind")
    return content


def _up_to(limit: int, stream: Any) -> str | bytes | None:
    """A pipe or a device may have no end."""
    blocks, size = [stream.read(_BLOCK)], 0
    while blocks[-1] and (size := size + len(blocks[-1])) <= limit:
        blocks.append(stream.read(_BLOCK))
    return None if size > limit else blocks[0][:0].join(blocks)


def _decoded(data: bytes, file: File, encoding: str | None, says_guess: bool) -> str:
    for mark, marked in _MARKS:
        if data.startswith(mark):
            return data.decode(marked, errors="replace")
    head = data[:400]
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) // 4:
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le", errors="replace")
    # Other text is hardly ever valid UTF-8. So one encoding can be named for two files, of which only one has it.
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    if encoding is not None:
        try:
            return data.decode(encoding)
        except UnicodeError:
            raise InputError(f"{name_of(file)}: it is not in the encoding {encoding}") from None
    text = data.decode("cp1252", errors="replace")
    if says_guess and "\0" not in text and (foreign := re.search("[^\0-\x7f]", text)):
        warn(
            f"{name_of(file)} is not UTF-8, and is read as Western European text (cp1252), which gives "
            f"{text[max(0, foreign.start() - 10) : foreign.end() + 10]!r}; name the right one with --encoding "
            "(encoding= in Python)"
        )
    return text


def write_file(file: Any, content: str | bytes, *suffixes: str) -> None:
    """To a path, atomically, or to a file that is open. The `suffixes` are those of the content's format."""
    if not hasattr(file, "write"):
        check_suffix(checked_path(file), *suffixes)
        write_atomic(checked_path(file), content)
        return
    is_binary = isinstance(file, io.RawIOBase | io.BufferedIOBase) or "b" in str(getattr(file, "mode", ""))
    try:
        file.write(content.encode() if is_binary and isinstance(content, str) else content)
    except (ValueError, TypeError) as error:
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
