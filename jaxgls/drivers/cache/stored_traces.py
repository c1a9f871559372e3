"""Traces kept on disk. JAX caches compiled code, but finds it only after seconds of tracing the search again.

A process whose jaxgls files were edited after the import neither reads nor stores any.
"""

import hashlib
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

import jaxgls
from jaxgls.base.files import write_atomic
from jaxgls.base.sources import code_digest
from jaxgls.drivers.cache.compile_cache import cache_folder
from jaxgls.rules.language import STANDARD, Language, guides_of, has_own_code
from jaxgls.xla.arrays import Tree


def trace_name(kind: str, language: Language, *static: object) -> str | None:
    """Return what decides a trace, with its shapes. Code of the user's may change unknown to us, so it gives None."""
    if has_own_code(language) or language.functions != STANDARD.functions:
        return None
    guides = sorted(guides_of(language))  # as their matrices are packed
    names = [guides.index(name) if name in guides else name for name in language.terminal_names]
    return f"{kind}-{zlib.crc32(repr((names, static)).encode()):08x}"


def with_stored_trace(
    function: Callable[..., Tree], name: str | None, like: Tree, *arguments: Any, platform: str = "cpu"
) -> Tree:
    """Return `function(*arguments)` under `jit`, by StableHLO that an earlier process may have left.

    The result has the structure of `like`.
    """
    folder = cache_folder()
    code = code_digest()
    if name is None or folder is None or code is None:
        return function(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    versions = jaxgls.__version__, code, jax.__version__
    key = repr((versions, platform, jax.config.values["jax_enable_x64"], structure, shapes))
    path = folder / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.trace"

    serialised = _read(path)
    if serialised is None:
        flat = jax.jit(lambda *flat: jax.tree.leaves(function(*jax.tree.unflatten(structure, flat))))
        serialised = bytes(jax.export.export(flat, platforms=[platform])(*shapes).serialize())
        with suppress(OSError):  # a cache that cannot be written only costs time
            write_atomic(path, hashlib.sha256(serialised).digest() + serialised)
    return jax.tree.unflatten(jax.tree.structure(like), jax.export.deserialize(bytearray(serialised)).call(*leaves))


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, serialised = content[:32], content[32:]
    return serialised if hashlib.sha256(serialised).digest() == checksum else None
