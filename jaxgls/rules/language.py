"""What a rule is made of: terminals that describe an edge, and functions that combine them."""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxgls.base.checks import checked_callable, checked_list, checked_number, checked_type
from jaxgls.base.errors import InputError

if TYPE_CHECKING:
    from jax import Array
    from jaxtyping import Float

    # Its argument is the search's `Edges`, of which rules need know nothing.
    EdgeFeature = Callable[[Any], Float[Array, " edges"]]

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


@dataclass(frozen=True)
class Language:
    """The built-in terminals and functions, and any of your own. Each language compiles once."""

    terminals: tuple[Terminal, ...] = BASIC_TERMINALS + EXTRA_TERMINALS
    functions: tuple[Function, ...] = FUNCTIONS
    # What its additions computed when a search began. JAX knows a function by identity, and would not see it change.
    digest: str = field(default="", repr=False)

    def __post_init__(self) -> None:
        checked_type("digest", self.digest, str)
        for name, kind in {"terminals": Terminal, "functions": Function}.items():
            wanted = "a language's own; add to them with with_terminal and with_function"
            parts = [checked_type(name, part, kind, wanted) for part in checked_list(name, getattr(self, name), wanted)]
            object.__setattr__(self, name, tuple(parts))

    def with_terminal(self, name: str, compute: EdgeFeature) -> Language:
        """Add a terminal: `compute` is a JAX function from a solution's `Edges` to one value an edge."""
        self._check_new(name)
        return replace(self, terminals=(*self.terminals, Terminal(name, None, checked_callable("compute", compute))))

    def with_function(self, name: str, arity: int, apply: Callable[..., Float[Array, " edges"]]) -> Language:
        """Add an elementwise JAX function of one or two arguments."""
        self._check_new(name)
        arity, apply = checked_number("arity", arity, int, 1, 2), checked_callable("apply", apply)
        return replace(self, functions=(*self.functions, Function(name, arity, apply)))

    @cached_property
    def terminal_names(self) -> tuple[str, ...]:
        """In the order of the rows of `kernels.edge_features`."""
        return tuple(terminal.name for terminal in self.terminals)

    @cached_property
    def arities(self) -> dict[str, int]:
        """For each function's name, the number of its arguments."""
        return {function.name: function.arity for function in self.functions}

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


NAMED_CONSTANTS = {"inf": math.inf, "nan": math.nan}
STANDARD = Language()
