"""What a rule is made of: terminals that describe an edge, and functions that combine them."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxgls.base.checks import checked_callable, checked_flag, checked_list, checked_number, checked_type
from jaxgls.base.errors import InputError
from jaxgls.rules.data import Data, Guide, Parameters

if TYPE_CHECKING:
    from jax import Array
    from jaxtyping import Float

    # Its arguments are the search's `Edges`, of which rules need know nothing, and any data.
    EdgeFeature = Callable[..., Float[Array, " edges"]]

PROTECTED_BELOW = 1e-9  # a / b is 1 where |b| is at most this
LARGE = 2.0**40  # no built-in terminal exceeds it, so none is infinite


class Terminal(NamedTuple):
    name: str
    bounds: tuple[float, float] | None  # None: anything, NaN included
    compute: EdgeFeature | None = None  # None: built in


class Function(NamedTuple):
    name: str
    arity: int
    apply: Callable[..., Float[Array, " edges"]] | None = None  # None: built in


FUNCTIONS = tuple(Function(name, 2) for name in ("+", "-", "*", "/", "min", "max"))
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# Every language has these too, unless it has given their names to something else. They evolve only on request.
MORE_FUNCTIONS = (
    *(Function(name, 1) for name in ("abs", "floor", "sqrt", "exp", "log", "tanh", "sin", "cos")),
    *(Function(name, 2) for name in ("**", *COMPARISONS)),
    Function("where", 3),
)
# The six published methods evolve over these. docs/rules.md defines each.
BASIC_TERMINALS = (
    Terminal("length", (0, LARGE)),
    Terminal("width", (0, LARGE)),
    Terminal("depth", (0, LARGE)),
    Terminal("penalty", (0, LARGE)),
    Terminal("saving", (-LARGE, LARGE)),
    Terminal("nearest", (0, LARGE)),
    Terminal("demand", (0, LARGE)),
    Terminal("load", (0, LARGE)),
    Terminal("size", (0, LARGE)),
    Terminal("depot", (0, 1)),
    Terminal("best", (0, 1)),
    Terminal("phase", (0, 2)),
)
EXTRA_TERMINALS = (
    Terminal("noise", (0, 1)),
    Terminal("age", (0, LARGE)),
    Terminal("failures", (0, LARGE)),
    Terminal("border", (0, 1)),
    Terminal("regret", (-2, LARGE)),
    Terminal("extra", (0, 1)),
)
# Only tours have these. A language gets them when a rule names one, so that others keep their rows and their names.
TOUR_TERMINALS = (Terminal("rank", (1, 17)), Terminal("alpha", (0, LARGE)))


@dataclass(frozen=True)
class Language:
    """The built-in terminals and functions, and any of your own.

    Each language compiles once. Those that differ only in the values of parameters, or in guides, count as one.
    """

    terminals: tuple[Terminal, ...] = BASIC_TERMINALS + EXTRA_TERMINALS
    functions: tuple[Function, ...] = FUNCTIONS
    # What its additions computed when a search began. JAX knows a function by identity, and would not see it change.
    digest: str = field(default="", repr=False)
    data: tuple[tuple[str, Data], ...] = field(default=(), repr=False)  # by the names of the terminals that have any
    priced: tuple[str, ...] = field(default=(), repr=False)  # the terminals that pay for what they compute

    def __post_init__(self) -> None:
        checked_type("digest", self.digest, str)
        wanted = "a language's own; add to them with with_terminal, with_guide and with_function"
        for name, kind in {"terminals": Terminal, "functions": Function, "data": tuple, "priced": str}.items():
            parts = [checked_type(name, part, kind, wanted) for part in checked_list(name, getattr(self, name), wanted)]
            object.__setattr__(self, name, tuple(parts))

    def with_terminal(
        self, name: str, compute: EdgeFeature, *, parameters: Any = None, priced: bool | None = None
    ) -> Language:
        """Add a terminal.

        It is computed once an iteration. In evolution, a child has a parent's parameters, or else the language's. A
        terminal without parameters pays a small flat price in work, because stored runs depend on that; jaxgls warns
        when that is far too low.

        Args:
            name: By which rules read it.
            compute: A JAX function from a solution's `Edges`, and then any parameters, to one value an edge.
            parameters: A pytree of arrays, such as a network's weights. Rules begin with these values, and
                `Rule.with_parameters` gives them others.
            priced: Whether it pays in work for the operations that it makes, and not a flat price. Default: if it has
                parameters.
        """
        is_priced = parameters is not None if priced is None else checked_flag("priced", priced)
        data = None if parameters is None else Parameters.of(parameters)
        added = self._with_terminal(name, checked_callable("compute", compute), data)
        return replace(added, priced=(*self.priced, name)) if is_priced else added

    def with_guide(self, name: str, function: Callable[..., Any]) -> Language:
        """Add a terminal that looks an edge up in a matrix, which a Python function gives once for each instance.

        Row 0 is the depot. An edge reads the row of the node that it leaves, and the column of the node that it
        reaches. The function runs in the thread that asked for the search, even if that runs on a cluster. Its matrix
        is rounded to 32 bits, and takes four bytes an entry in every lane. A rule file names the guide, but does not
        hold the function; to train or study with it, give the run this language.

        Args:
            name: By which rules read it.
            function: From the `[nodes, nodes]` distances to a matrix of that shape. It need not be JAX. It may have
                further parameters named `coordinates`, `demands`, `capacity` and `instance`.
        """
        return self._with_terminal(name, _looked_up, Guide(checked_callable("function", function)))

    def _with_terminal(self, name: str, compute: Any, data: Data | None) -> Language:
        self._check_new(name)
        terminals = (*self.terminals, Terminal(name, None, compute))
        return replace(self, terminals=terminals, data=self.data if data is None else (*self.data, (name, data)))

    def with_function(self, name: str, arity: int, apply: Callable[..., Float[Array, " edges"]]) -> Language:
        """Add an elementwise JAX function of one or two arguments.

        It may take the name of a built-in function that does not evolve by default, and then replaces it.
        """
        self._check_new(name)
        arity, apply = checked_number("arity", arity, int, 1, 2), checked_callable("apply", apply)
        return replace(self, functions=(*self.functions, Function(name, arity, apply)))

    def for_tours(self) -> Language:
        """With the terminals `rank` and `alpha`, unless it has given those names to something else."""
        return self._for_tours

    @cached_property
    def _for_tours(self) -> Language:
        lacking = tuple(t for t in TOUR_TERMINALS if t.name not in (*self.terminal_names, *self.arities))
        return replace(self, terminals=self.terminals + lacking) if lacking else self

    @cached_property
    def terminal_names(self) -> tuple[str, ...]:
        """In the order of the rows of `kernels.edge_features`."""
        return tuple(terminal.name for terminal in self.terminals)

    @cached_property
    def arities(self) -> dict[str, int]:
        """For the name of each of its `functions`, the number of its arguments."""
        return {function.name: function.arity for function in self.functions}

    @cached_property
    def more_arities(self) -> dict[str, int]:
        """The same for the built-in functions that evolve only on request, such as "sqrt"."""
        taken = {*self.terminal_names, *self.arities}
        return {function.name: function.arity for function in MORE_FUNCTIONS if function.name not in taken}

    @cached_property
    def all_arities(self) -> dict[str, int]:
        """The same for every function that a rule may use."""
        return self.arities | self.more_arities

    @property
    def additions(self) -> list[str]:
        """Names that are not built in."""
        return [t.name for t in self.terminals if t.compute] + [f.name for f in self.functions if f.apply]

    def __repr__(self) -> str:
        usual, own = [*STANDARD.terminal_names, *STANDARD.arities], [*self.terminal_names, *self.arities]
        changes = [f"with {name}" for name in own if name not in usual] + [
            f"without {name}" for name in usual if name not in own
        ]
        return f"Language({', '.join(changes)})"

    def _check_new(self, name: str) -> None:
        checked_type("a name", name, str, "a string")
        if not re.fullmatch("[a-z][a-z0-9_]*", name) or keyword.iskeyword(name):
            raise InputError(f"'{name}' cannot be a name: use lower-case letters, digits and underscores")
        if name in (*self.terminal_names, *self.arities, *NAMED_CONSTANTS):
            raise InputError(f"the name '{name}' is taken")


def _looked_up(edges: Any, matrix: Any) -> Float[Array, " edges"]:
    return edges.entries_of(matrix)


def able_to_read(language: Language, names: Iterable[Any]) -> Language:
    """With the terminals of tours, if one of them is among the names."""
    lacking = {terminal.name for terminal in TOUR_TERMINALS} - {*language.terminal_names, *language.arities}
    return language if lacking.isdisjoint(names) else language.for_tours()


def tour_terminals(language: Language) -> list[str]:
    return [terminal.name for terminal in TOUR_TERMINALS if terminal in language.terminals]


def beyond_standard(language: Language) -> set[str]:
    return {*language.additions, *tour_terminals(language)}


def with_data(language: Language, data: Mapping[str, Data]) -> Language:
    """With these in place of its data of the same names."""
    changed = tuple((name, data.get(name, own)) for name, own in language.data)
    return language if changed == language.data else replace(language, data=changed)


def as_compiled(language: Language) -> Language:
    """All that compiled code depends on."""
    return with_data(language, {name: data.blank for name, data in language.data}) if language.data else language


def guides_of(language: Language) -> dict[str, Guide]:
    return {name: data for name, data in language.data if isinstance(data, Guide)}


def has_own_code(language: Language) -> bool:
    """Whether a search in it runs JAX code of the user's. A guide's function runs before the search."""
    return len(language.additions) > len(guides_of(language))


NAMED_CONSTANTS = {"inf": math.inf, "nan": math.nan}
STANDARD = Language()
