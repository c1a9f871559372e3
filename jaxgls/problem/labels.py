"""Tables whose rows have labels, as pandas' do: they are matched by label, and never silently by position."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from unicodedata import normalize

from jaxgls.base.checks import checked_list
from jaxgls.base.errors import InputError


def in_one_order(tables: Mapping[str, Any]) -> list[Any]:
    """Rows in the order of the first labelled table, and a matrix's columns likewise. Other values stay as they are."""
    ordered = dict(tables)
    labelled = [name for name, table in tables.items() if hasattr(table, "iloc")]
    for name in labelled:
        first, table = labelled[0], tables[name]
        wanted = _as_text(tables[first].index)
        table = table.iloc[_places(_as_text(table.index), wanted, f"the rows of {name} and of {first}")]
        if table.ndim == 2 and len(table) == table.shape[1] and (name == "matrix" or len(table) > 2):
            table = table.iloc[:, _places(_as_text(table.columns), wanted, f"the columns and rows of {name}")]
        ordered[name] = table
    return list(ordered.values())


def own_labels(tables: Iterable[Any], nodes: int) -> tuple[str, ...] | None:
    """Those of the first labelled table, if they tell its rows apart and are more than positions."""
    labels = next((_as_text(table.index) for table in tables if hasattr(table, "iloc")), [])
    return tuple(labels) if len(set(labels)) == nodes and labels != _as_text(range(nodes)) else None


def checked_labels(values: Any, nodes: int) -> tuple[str, ...]:
    labels = _as_text(checked_list("labels", values))
    if len(labels) != nodes:
        raise InputError(f"there are {len(labels)} labels for {nodes} nodes; give one for each, the depot's first")
    if (repeated := Counter(labels).most_common(1)[0])[1] > 1:
        raise InputError(f"the label '{repeated[0]:.60}' is given {repeated[1]} times")
    return tuple(labels)


def _as_text(labels: Any) -> list[str]:
    """A CSV file's header gives text where its first column gives numbers."""
    return [str(label) for label in labels]


def comparable(*groups: Sequence[str]) -> list[list[str]]:
    """Without the spaces, capitals and zeros that tools add or drop, unless two of a group differ only in those."""
    plain = [
        [re.sub(r"\A0*(\d+?)(\.0*)?\Z", r"\1", normalize("NFC", label).strip().casefold()) for label in group]
        for group in groups
    ]
    is_faithful = all(len(set(new)) == len(set(old)) for new, old in zip(plain, groups, strict=True))
    return plain if is_faithful else [list(group) for group in groups]


def _places(labels: list[str], wanted: list[str], what: str) -> list[int] | slice:
    """Labels 0, 1, 2 may be no more than positions, so they settle nothing."""
    labels, wanted = comparable(labels, wanted)
    is_counting, is_same = _as_text(range(len(labels))) in (labels, wanted), set(labels) == set(wanted)
    pairs = [pair for pair in zip(labels, wanted, strict=False) if pair[0] != pair[1]]
    misplaced = {label for label, _ in pairs} & {label for _, label in pairs}
    if not misplaced or len(labels) != len(wanted) or (is_counting and not is_same):
        return slice(None)
    if is_counting or not is_same or len(set(labels)) < len(labels):
        raise InputError(
            f"{what} have labels in different orders, such as '{pairs[0][0]:.40}' beside '{pairs[0][1]:.40}': "
            "reindex them alike, or match them by position with .to_numpy()"
        )
    place_of = {label: place for place, label in enumerate(labels)}
    return [place_of[label] for label in wanted]
