"""What tells a lane which edges to penalise: a program, or a utility for each edge from the caller."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float32, Int32

from jaxgls.rules.interpreter import Features, Values, or_neutral, tree_values
from jaxgls.rules.language import Language
from jaxgls.rules.postfix import Program, spans_of
from jaxgls.rules.schedule import Schedule, scheduled
from jaxgls.rules.tiers import Extent, Tiers, interpret_tiers, tiers_of
from jaxgls.rules.tree import DIALS, TREES
from jaxgls.xla.arrays import ZERO, Flag, Index, iota, take

Guidance = Program | Float32[Array, " edges"]


class Ranker(NamedTuple):
    """A lane's guidance, with all that follows from it worked out once. Given utilities read no terminal."""

    code: Schedule | Tiers | Float32[Array, " edges"]
    lengths: Int32[Array, " trees"]  # in steps
    uses: Bool[Array, " terminals"]
    extends: Flag  # whether it may ask for longer perturbations
    data: dict[str, Any]

    @property
    def has_program(self) -> bool:
        return isinstance(self.code, Schedule | Tiers)

    @property
    def is_valid(self) -> Bool[Array, "*lanes"]:
        return self.code.is_valid if isinstance(self.code, Schedule | Tiers) else jnp.ones_like(self.extends)


def ranker_of(guidance: Guidance, language: Language, is_tiled: bool = False) -> Ranker:
    """Return the ranker for one lane. In tiles, a program is run without loops."""
    if not isinstance(guidance, Program):
        no_steps = jnp.zeros(len(TREES), jnp.int32)
        no_terminals = jnp.zeros(len(language.terminals), bool)
        return Ranker(jnp.asarray(guidance, jnp.float32), no_steps, no_terminals, jnp.bool_(False), {})
    code = tiers_of(guidance) if is_tiled else scheduled(guidance)
    return Ranker(code, spans_of(guidance).lengths, guidance.uses, guidance.extends, guidance.data)


def values_of(
    ranker: Ranker, features: Features, language: Language, extent: Extent | None, tree: Index = ZERO
) -> Values:
    """Return a tree's value for each edge, or the utilities that were given."""
    if isinstance(ranker.code, Schedule):
        return tree_values(ranker.code, features, language, tree)
    if isinstance(ranker.code, Tiers):
        assert extent is not None
        return interpret_tiers(ranker.code, features, language, tree, extent)
    return ranker.code


def dial_values(
    ranker: Ranker, features: Float32[Array, "terminals 1"], language: Language, extent: Extent | None
) -> Float32[Array, " dials"]:
    """Return the value of each dial, for one edge."""
    if not ranker.has_program:
        return neutral_dials()

    def value(dial: Index) -> Float32[Array, ""]:
        values = values_of(ranker, features, language, extent, dial + 1)
        return or_neutral(dial, take(ranker.lengths, dial + 1) > 0, values)[0]

    if isinstance(ranker.code, Tiers):
        return jax.vmap(value)(iota(len(DIALS)))
    return lax.map(value, iota(len(DIALS)))


def neutral_dials() -> Float32[Array, " dials"]:
    return jnp.array(list(DIALS.values()), jnp.float32)
