"""VRPLIB text to keys and sections that remember their lines.

vrplib's own reader is not used: it ignores node numbers and section lengths, and reports no lines.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxgls.base.errors import InputError, unknown
from jaxgls.problem.instance import check_size

KEYS = (
    "NAME", "TYPE", "DIMENSION", "CAPACITY", "DISTANCE", "SERVICE_TIME", "VEHICLES",
    "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT", "SCALE",
)  # fmt: skip
SECTIONS = (
    "NODE_COORD_SECTION", "DISPLAY_DATA_SECTION", "DEMAND_SECTION", "DEPOT_SECTION",
    "EDGE_WEIGHT_SECTION", "SERVICE_TIME_SECTION",
)  # fmt: skip
# Anything outside these three lists may be a constraint, so it is refused rather than ignored.
REMARKS = (
    "COMMENT", "NODE_COORD_TYPE", "DISPLAY_DATA_TYPE", "AUTHOR", "SOURCE", "DATE",
    "BEST_KNOWN", "BKS", "OPTIMAL", "OPTIMAL_VALUE", "OPTIMUM",
)  # fmt: skip
CONSTRAINTS = {
    "TIME_WINDOW": "time windows", "PICKUP": "pickups", "DELIVERY": "pickups and deliveries",
    "BACKHAUL": "backhauls", "RELEASE": "release times", "PRIZE": "optional customers",
    "FIXED_EDGES": "fixed edges", "CAPACITY_SECTION": "several vehicle types", "VEHICLES_": "vehicle profiles",
}  # fmt: skip

EXPECTED = "A VRPLIB file is expected; a table of stops must be named .csv, or read with jaxgls.read_stops in Python"

_KEYWORD = re.compile(r"(?!(?:nan|inf|infinity)\b)([a-z_]\w*)\s*[:=]?\s*(.*)", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    text: str

    def refusal(self, cause: object) -> InputError:
        return InputError(f"line {self.number}: {cause}")

    def numbers(self) -> Float[np.ndarray, " values"]:
        words = self.text.split()
        try:
            values = np.array(words, dtype=np.float64)
        except ValueError:
            values = None
        if values is None or "_" in self.text or not np.isfinite(values).all():
            raise self.refusal(next(filter(None, map(_fault, words))))
        return values

    def scalar(self) -> float:
        values = self.numbers()
        if len(values) != 1:
            raise self.refusal(f"expected one number, found '{self.text[:40]}'")
        return float(values[0])

    def whole(self) -> int:
        if self.text.isdecimal() and len(self.text) < 16:  # as nearly always
            return int(self.text)
        if not self.scalar().is_integer():
            raise self.refusal(f"expected a whole number, found '{self.text}'")
        return int(self.scalar())


def _fault(word: str) -> str | None:
    try:
        value = float(word.replace("_", "?"))
    except ValueError:
        hint = " (use a decimal point, and spaces between values)" if re.search("[,;]", word) else ""
        return f"'{word[:40]}' is not a number{hint}"
    if np.isnan(value):
        return "NaN where a number is needed"
    return None if np.isfinite(value) else f"'{word[:40]}' is not a finite number"


@dataclass
class Document:
    keys: dict[str, Line] = field(default_factory=dict)
    headings: dict[str, Line] = field(default_factory=dict)
    sections: dict[str, list[Line]] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)

    def key(self, name: str) -> Line:
        if name not in self.keys:
            raise InputError(f"{name} is missing")
        return self.keys[name]

    def section(self, name: str) -> list[Line]:
        if name not in self.sections:
            raise InputError(f"{name} is missing")
        return self.sections[name]


def scan(text: str) -> Document:
    if not text.strip():
        raise InputError("the file is empty")
    if not re.search(r"^[^\S\n]*(DIMENSION\s*[:=]?\s*\d|\w+_SECTION\b)", text, re.IGNORECASE | re.MULTILINE):
        raise InputError(f"it has no DIMENSION and no sections. {EXPECTED}")
    document = Document()
    rows: list[Line] | None = None
    ended = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = Line(number, raw.strip())
        if not line.text or line.text.startswith("#"):
            continue
        keyword = _KEYWORD.fullmatch(line.text)
        name, value = (keyword[1].upper(), Line(number, keyword[2])) if keyword else ("", line)
        if ended:
            if name in KEYS or name.endswith("_SECTION"):
                raise line.refusal(f"{name} stands after EOF, where it would be ignored")
        elif not keyword:
            if rows is None:
                raise line.refusal(f"'{line.text[:40]}' stands outside any section")
            rows.append(Line(number, line.text.partition("#")[0]))
        elif name == "EOF":
            ended = True
        elif name in SECTIONS:
            if name in document.sections:
                raise line.refusal(f"{name} appears twice")
            document.headings[name] = line
            rows = document.sections[name] = [value] if value.text else []
        elif name in (*KEYS, "SALESMEN"):
            _set_key(document, name.replace("SALESMEN", "VEHICLES"), value)  # LKH has both words
            rows = None
        elif name in REMARKS:
            document.comments.append(value.text)
        else:
            raise line.refusal(_unsupported(name))
    return document


def _set_key(document: Document, name: str, value: Line) -> None:
    if name in document.keys and document.keys[name].text != value.text:
        raise value.refusal(f"{name} was already given on line {document.keys[name].number}")
    document.keys[name] = value
    if name == "DIMENSION":
        customers = value.whole() - 1
        try:
            check_size(customers)
        except InputError as error:
            raise value.refusal(error) from None


def _unsupported(name: str) -> str:
    for marker, constraint in CONSTRAINTS.items():
        if marker in name:
            return f"{name}: {constraint} are not supported"
    error = str(unknown("keyword", name, KEYS + SECTIONS + REMARKS))
    if "did you mean" in error:
        return error
    return f"{name[:40]} is not supported, and may be a constraint; if it is a remark, start it with COMMENT"
