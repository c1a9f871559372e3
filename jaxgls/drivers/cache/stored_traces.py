"""Traces kept on disk. JAX caches compiled code, but finds it only after seconds of tracing the search again.

A process whose jaxgls files were edited after the import neither reads nor stores any.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

import jaxgls
from jaxgls.base.files import write_atomic
from jaxgls.base.sources import code_digest
from jaxgls.drivers.cache.compile_cache import cache_folder
from jaxgls.xla.arrays import Tree


def with_stored_trace(update: Callable[[Tree, Any], Tree], name: str, state: Tree, inputs: Any) -> Tree:
    """`update(state, inputs)` under `jit` on CPU, as StableHLO that an earlier process may have left."""
    folder, code = cache_folder(), code_digest()
    if folder is None or code is None:
        return update(state, inputs)
    leaves, structure = jax.tree.flatten((state, inputs))
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    key = repr((jaxgls.__version__, code, jax.__version__, jax.config.values["jax_enable_x64"], structure, shapes))
    path = folder / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.trace"

    serialised = _read(path)
    if serialised is None:
        flat = jax.jit(lambda *flat: jax.tree.leaves(update(*jax.tree.unflatten(structure, flat))))
        serialised = bytes(jax.export.export(flat, platforms=["cpu"])(*shapes).serialize())
        with suppress(OSError):  # a cache that cannot be written only costs time
            write_atomic(path, hashlib.sha256(serialised).digest() + serialised)
    return jax.tree.unflatten(jax.tree.structure(state), jax.export.deserialize(bytearray(serialised)).call(*leaves))


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, serialised = content[:32], content[32:]
    return serialised if hashlib.sha256(serialised).digest() == checksum else None
