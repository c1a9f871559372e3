"""Stacked arrays, some of which are stored side by side as one: a GPU launches a kernel for each that it writes."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int32

from jaxgls.xla.packing import Layout, as_words, layout_of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bundled:
    """A tree whose leaves have a first axis of rows, as the arrays here do."""

    bundles: dict[str, Int32[Array, "rows words"]]
    loose: list[Array]
    structure: Any = field(metadata={"static": True})
    names: tuple[str, ...] = field(metadata={"static": True})  # of each leaf's bundle; empty if it has none
    layouts: tuple[tuple[str, Layout], ...] = field(metadata={"static": True})

    def opened(self) -> Any:
        leaves = {name: iter(layout.unpack(self.bundles[name])) for name, layout in self.layouts}
        leaves[""] = iter(self.loose)
        return self.structure.unflatten([next(leaves[name]) for name in self.names])

    def like(self, tree: Any, kept: str | None = None) -> "Bundled":
        """Another tree in the same bundles, of which one may be known not to have changed."""
        other = bundled(tree, self.structure.unflatten(self.names))
        return other if kept is None else replace(other, bundles=other.bundles | {kept: self.bundles[kept]})


def bundled(tree: Any, names: Any) -> Bundled:
    """`names` is a tree of the same structure."""
    (leaves, structure), names = jax.tree.flatten(tree), tuple(jax.tree.leaves(names))
    groups = {
        name: [leaf for leaf, own in zip(leaves, names, strict=True) if own == name] for name in sorted({"", *names})
    }
    loose = groups.pop("")
    bundles = {
        name: jnp.hstack([as_words(leaf).reshape(len(leaf), -1) for leaf in group]) for name, group in groups.items()
    }
    layouts = tuple((name, layout_of([leaf[0] for leaf in group])) for name, group in groups.items())
    return Bundled(bundles, loose, structure, names, layouts)
