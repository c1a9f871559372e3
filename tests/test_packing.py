import jax
import numpy as np

from jaxgls.xla.packing import layout_of, packed, packed_on_host

TREE = {"flags": np.array([[True], [False]]), "reals": np.float32([-0.0, np.nan, 1e-42]), "one": (np.int32(-7), None)}


def test_a_tree_comes_back_to_the_bit_on_either_side():
    layout, words = layout_of(TREE), packed_on_host(TREE)
    assert jax.jit(packed)(TREE).tolist() == words.tolist()
    for again in (layout.unpack(words), jax.jit(layout.unpack)(words)):
        for ours, theirs in zip(*map(jax.tree.leaves, (again, TREE)), strict=True):
            assert (np.asarray(ours).tobytes(), ours.shape, ours.dtype) == (
                theirs.tobytes(),
                theirs.shape,
                theirs.dtype,
            )
