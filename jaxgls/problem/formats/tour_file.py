"""Solutions from and to TSPLIB's .tour files. Their node 1 is our node 0, so a tour is one route from there."""

import re
from collections.abc import Sequence

from jaxgls.base.errors import InputError
from jaxgls.problem.formats.vrp_syntax import Line

SUFFIX = ".tour"

_SECTION = re.compile(r"^[^\S\n]*TOUR_SECTION\b[ \t]*:?", re.IGNORECASE | re.MULTILINE)
_DIMENSION = re.compile(r"^\s*DIMENSION\s*:?\s*(\d+)\s*$", re.IGNORECASE | re.MULTILINE)
_LENGTH = re.compile(r"^\s*COMMENT\s*:?\s*Length\s*=\s*(\d+\.?\d*(?:e[-+]?\d+)?)\s*$", re.IGNORECASE | re.MULTILINE)


def is_tour_file(text: str) -> bool:
    return bool(_SECTION.search(text))


def parse_tour(text: str) -> tuple[list[int], str | None]:
    """The route, and the length if a comment states it as LKH does."""
    heading, section = _SECTION.split(text, maxsplit=1)
    nodes, has_ended = list[int](), False
    for number, line in enumerate(re.split(r"(?i)\bEOF\b", section)[0].split("\n"), 1 + heading.count("\n")):
        for node in (Line(number, word).whole() for word in line.split()):
            if has_ended and node != -1:
                raise Line(number, line).refusal("a second tour begins here, and a file may hold only one")
            has_ended = node == -1
            nodes += [] if has_ended else [node]
    if (stated := _DIMENSION.search(heading)) and int(stated[1]) != len(nodes):
        raise InputError(f"TOUR_SECTION has {len(nodes)} nodes, and DIMENSION is {stated[1]}")
    first = 0 if 0 in nodes else 1  # as in an instance's file
    if nodes.count(first) != 1:
        raise InputError(f"a tour must have node {first} once, and this has it {nodes.count(first)} times")
    start, length = nodes.index(first), _LENGTH.search(heading)
    return [node - first for node in nodes[start + 1 :] + nodes[:start]], length[1] if length else None


def format_tour(name: str, routes: Sequence[Sequence[int]], length: str) -> str:
    if len(used := [route for route in routes if route]) != 1:
        raise InputError(f"a {SUFFIX} file holds one route, not {len(used)}; write a .sol file")
    nodes = [1, *(customer + 1 for customer in used[0])]
    heading = [
        f"NAME : {' '.join(name.split())}",
        f"COMMENT : Length = {length}",
        "TYPE : TOUR",
        f"DIMENSION : {len(nodes)}",
    ]
    return "\n".join([*heading, "TOUR_SECTION", *map(str, nodes), "-1", "EOF", ""])
