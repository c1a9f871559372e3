"""The values in a table of stops. Stops count from 0, in the order of the file."""

import re

import numpy as np
from jaxtyping import Float

from jaxgls.base.cells import Sheet
from jaxgls.base.checks import checked_number
from jaxgls.base.errors import InputError, warn
from jaxgls.problem.formats.dialect import IGNORE, heading_of, unit_of
from jaxgls.problem.formats.stop_columns import Columns
from jaxgls.problem.labels import comparable
from jaxgls.problem.values import MAX_MAGNITUDE

DEPOT = r"(depot|dépôt|warehouse|hub)"
ORDINARY = r"(customer|client|delivery|drop.?off|stop|order|shop|store)?"
YES, NO = r"1([.,]0*)?|true|wahr|vrai|yes|y|x|ja|oui", r"(0([.,]0*)?|false|falsch|faux|no|n|nein|non)?"
BOUNDS = {"latitude": (-90, 90), "longitude": (-360, 360), "x": (-MAX_MAGNITUDE, MAX_MAGNITUDE)}
BOUNDS["y"] = BOUNDS["x"]
NAME_IT = "; name it with --depot (depot= in Python)"

Labellings = dict[int | None, list[str]]  # by the column that tells all stops apart; None, if they are only counted


class StopsTable:
    def __init__(self, sheet: Sheet, columns: Columns) -> None:
        self._sheet, self._columns, self._count = sheet, columns, len(sheet.rows) - 1
        if self._count < 2:
            raise InputError("it needs a row for the depot, and at least one for a customer")
        self.labellings = self._labellings()
        self.labels = next(iter(self.labellings.values()))
        self._numbers = {
            role: sheet.column(columns[role][0], are_small=role in ("latitude", "longitude"))
            for role in (*BOUNDS, "demand", "service_time", "capacity")
            if role in columns
        }

    @property
    def roles(self) -> dict[int, str]:
        """Of the columns that are used or set aside. One of types counts only if we know all its words."""
        roles = {c: role for role, columns in self._columns.items() if role not in ("label", "other") for c in columns}
        for column in self._columns.get("type", []):
            if not all(re.fullmatch(f"{DEPOT}|{ORDINARY}", text.casefold()) for text in self._texts(column)):
                del roles[column]
        label = next(iter(self.labellings))
        return dict(sorted((roles if label is None else roles | {label: "label"}).items()))

    def describe(self) -> str:
        roles = (f"{role} from '{heading_of(self._sheet, c)}'" for c, role in self.roles.items() if role != IGNORE)
        return ", ".join(roles)

    def unit(self, role: str) -> str | None:
        return unit_of(self._sheet.rows[0][self._columns[role][0]]) if role in self._columns else None

    def depot(self, label: str | None, is_tour: bool) -> tuple[int, str]:
        """And why it is that."""
        idle = np.flatnonzero(~(self._numbers.get("demand", np.zeros(self._count)) > 0)).tolist()
        marked, called = self._marked_as_depots(), self._called(rf"^{DEPOT}$" if is_tour else rf"^{DEPOT}(?![a-z])")
        stated = marked or [stop for stop in called if stop in idle and label is None]
        if len(stated) > 1:
            raise InputError(f"the rows {self._rows(stated)} are both depots, and several depots are not supported")
        if label is not None:
            for (wanted,), labels in (comparable([label], labels) for labels in self.labellings.values()):
                if wanted in labels:
                    return labels.index(wanted), "as you said"
            raise InputError(f"no stop has the depot's label '{label:.60}'; the first has '{self.labels[0]:.60}'")
        if stated or is_tour:
            return (stated[0], "as it is marked" if marked else "by its name") if stated else (0, "the first stop")
        likely = [stop for stop in self._called(rf"(?<![a-z]){DEPOT}(?![a-z])") if stop in idle]
        found = likely if len(likely) == 1 else [0] if idle[:1] == [0] else idle
        if len(found) != 1:
            doubt = f"the rows {self._rows(found)} could each be the depot"
            doubt = doubt if found else "every row has a demand, so none is the depot"
            raise InputError(f"{doubt}; give it a demand of 0{NAME_IT}")
        why = "by its name" if found == likely else f"the {'first' if idle[1:] else 'only'} stop without demand"
        for rival in [stop for stop in (*called, *idle) if stop != found[0]][:1]:
            warn(
                f"'{self.labels[found[0]]:.60}' is taken for the depot ({why}), and not '{self.labels[rival]:.60}'"
                + NAME_IT
            )
        return found[0], why

    def _called(self, pattern: str) -> list[int]:
        names = enumerate(zip(*self.labellings.values(), strict=True))
        return [stop for stop, own in names if any(re.search(pattern, name.casefold()) for name in own)]

    def _marked_as_depots(self) -> list[int]:
        marked = set()
        for role in ("is_depot", "type"):
            for column in self._columns.get(role, []):
                for stop, text in enumerate(self._texts(column)):
                    if re.fullmatch(DEPOT + f"|{YES}" * (role == "is_depot"), text.casefold()):
                        marked.add(stop)
                    elif role == "is_depot" and not re.fullmatch(NO, text.casefold()):
                        cause = f"'{text:.40}' is not 1 or 0, and several depots are not supported"
                        raise self._refusal(stop, column, cause)
                    elif re.search("pick.?up|backhaul", text.casefold()):
                        raise self._refusal(stop, column, "pickups are not supported")
        return sorted(marked)

    def numbers(self, role: str, blank_at: int | None = None) -> Float[np.ndarray, " stops"]:
        """`blank_at` is the depot, if it must have 0 or nothing here."""
        if role not in self._columns:
            return np.zeros(self._count)
        (low, high), (column,), values = BOUNDS.get(role, (0, MAX_MAGNITUDE)), self._columns[role], self._numbers[role]
        if blank_at is not None:
            if values[blank_at] > 0:
                raise self._refusal(blank_at, column, f"the depot's {role} must be 0 or empty")
            values[blank_at] = 0
        for stop in np.flatnonzero(~((values >= low) & (values <= high))).tolist():
            found = "an empty cell" if np.isnan(values[stop]) else f"{values[stop]:.10g}"
            raise self._refusal(stop, column, f"{found}, where a number from {low:g} to {high:g} is needed")
        return values

    def coordinates(self) -> tuple[Float[np.ndarray, "stops 2"] | None, str]:
        for pair, metric in ((("latitude", "longitude"), "latlon"), (("x", "y"), "euclidean")):
            if pair[0] in self._columns:
                return np.column_stack([self.numbers(role) for role in pair]), metric
        return None, "euclidean"

    def capacity(self, given: float | None) -> float:
        stated = self._numbers.get("capacity", np.zeros(0))
        filled = np.flatnonzero(~np.isnan(stated)).tolist()
        for stop in (stop for stop in filled if stated[stop] != stated[filled[0]]):
            cause = "it differs from the first, and mixed fleets are not supported"
            raise self._refusal(stop, self._columns["capacity"][0], cause)
        if given is None and not len(filled):
            raise InputError("a table of stops needs the vehicles' capacity; give --capacity (capacity= in Python)")
        capacity = checked_number("capacity", stated[filled[0]] if given is None else given, float, 0)
        if len(filled) and capacity != stated[filled[0]]:
            warn(f"the capacity is {capacity:.15g} as you said, where the table has {stated[filled[0]]:.15g}")
        return capacity

    def _labellings(self) -> Labellings:
        found, faults = Labellings(), []
        named = self._columns.get("label", [])
        for column in named + self._columns.get("other", []):
            texts, firsts = self._texts(column), dict[str, int]()
            wrong = [stop for stop, text in enumerate(texts) if not text or firsts.setdefault(text, stop) != stop]
            found |= {} if wrong else {column: texts}
            for stop in wrong[:1] if column in named and self._sheet.rows[0][column].strip() else ():
                again = texts[stop] and f"'{texts[stop]:.40}' is in row {self._rows([firsts[texts[stop]]])} too"
                faults.append(f"{self._sheet.place(1 + stop, column)}: {again or 'the label is missing'}")
        if faults and not found:
            raise InputError(faults[0])
        if faults and (column := next(iter(found)) or 0) not in named:
            warn(f"{faults[0]}, so the stops are labelled by the column '{heading_of(self._sheet, column)}'")
        return found or {None: [str(stop) for stop in range(self._count)]}

    def _texts(self, column: int) -> list[str]:
        return [row[column].strip() for row in self._sheet.rows[1:]]

    def _rows(self, stops: list[int]) -> str:
        return " and ".join(str(self._sheet.row_numbers[1 + stop]) for stop in stops[:2])

    def _refusal(self, stop: int, column: int, cause: str) -> InputError:
        return InputError(f"{self._sheet.place(1 + stop, column)} ('{self._sheet.rows[0][column]:.40}'): {cause}")
