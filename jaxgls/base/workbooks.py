"""Excel's .xlsx files, by way of openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

from jaxgls.base.cells import IsTitle, Sheet, sheet_from
from jaxgls.base.errors import InputError, warn
from jaxgls.base.files import MAX_LARGE_BYTES
from jaxgls.base.numerals import Marks

SUFFIX = ".xlsx"
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNREADABLE = "it is no .xlsx workbook, or a damaged or locked one; save it as .xlsx or CSV"


def is_workbook(content: str | bytes) -> bool:
    return isinstance(content, bytes) and content.startswith((_ZIP, _OLD_OFFICE))


def sheet_in_workbook(content: Any, marks: Marks, is_title: IsTitle | None) -> Sheet:
    """Its first sheet that is shown and not empty. A formula counts as the value that was saved with it."""
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_LARGE_BYTES:
            raise InputError(f"unpacked, it is past the limit of {MAX_LARGE_BYTES >> 20:,} MiB")
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which it does not know
            sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state wrong ones
            filled = [one for one in sheets if one.sheet_state == "visible" and any(map(any, one.values))]
            rows = [list(map(_as_text, row)) for sheet in filled[:1] for row in sheet.values]
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file fails in a library for zip, for XML, or in openpyxl itself
        raise InputError(_UNREADABLE) from None
    if len(filled) > 1:
        warn(f"the workbook has {len(filled)} sheets, and only the first is read: '{filled[0].title}'")
    return sheet_from(enumerate(rows, 1), "\t", marks, is_title)


def _as_text(value: Any) -> str:
    """A number must not look as if it might have a mark for thousands."""
    if isinstance(value, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return "" if value is None else str(value).replace("\u00a0", " ")


def workbook_of(rows: Iterable[Sequence[str | float]]) -> bytes:
    """Text stays text, even if it begins like a formula."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook()
    for row, cells in enumerate(rows, 1):
        for column, value in enumerate(cells, 1):
            if isinstance(value, str):
                book.active.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value)).data_type = "s"
            else:
                book.active.cell(row, column, value)
    book.save(file := io.BytesIO())
    return file.getvalue()
