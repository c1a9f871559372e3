"""Figures to files."""

import io

from jaxgls.base.files import PathLike, picture_format, write_atomic
from jaxgls.plots import Figure, own_style

# Metadata that leaves out the date, so that the same figure is the same file.
METADATA: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def save_figure(figure: Figure, path: PathLike, parse_math: bool = True, dpi: int = 120) -> bytes:
    kind, buffer = picture_format(path), io.BytesIO()
    with own_style(parse_math):
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=METADATA.get(kind))
    write_atomic(path, buffer.getvalue())
    return buffer.getvalue()
