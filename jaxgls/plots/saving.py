"""Figures to files."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from jaxgls.base.errors import InputError
from jaxgls.base.files import PathLike, write_atomic

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Metadata that leaves out the date, so that the same figure is the same file.
FORMATS: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .pdf or .svg")
    return kind


def save_figure(figure: "Figure", path: PathLike) -> bytes:
    kind, buffer = picture_format(path), io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=120, metadata=FORMATS[kind])
    write_atomic(path, buffer.getvalue())
    return buffer.getvalue()
