"""JAX's cache of compiled kernels on disk: where it is, and its repair."""

import os
import time
import zlib
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

CHECKED = ".checked-by-jaxgls"  # entries older than this file are whole
CLOCK_SLACK = 5  # seconds; a file system may round its times
JAX_DEFAULT_SECONDS = 1.0  # of compiling, below which JAX keeps nothing. Our small kernels would add up to as much
ZSTANDARD_MARK = bytes.fromhex("28b52ffd")


@cache
def enable_compilation_cache() -> None:
    """Keep compiled kernels on disk, unless the user has told JAX where to."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxgls"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return  # no home to write to: compile each time
        jax.config.update("jax_compilation_cache_dir", str(folder))
        compilation_cache.reset_cache()
    if jax.config.values["jax_persistent_cache_min_compile_time_secs"] == JAX_DEFAULT_SECONDS:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    if in_use := cache_folder():
        drop_broken_entries(in_use)


def cache_folder() -> Path | None:
    """Where JAX keeps compiled kernels, if it does, and does so on this machine."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    usable = folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
    return Path(folder) if usable else None


def drop_broken_entries(folder: Path) -> None:
    """JAX writes entries in place and never replaces one, so one cut short would be recompiled for ever."""
    stamp, started = folder / CHECKED, time.time() - CLOCK_SLACK
    checked_until = stamp.stat().st_mtime if stamp.exists() else 0
    for entry in folder.glob("*-cache"):
        with suppress(OSError):  # another process may have dropped it first
            if entry.stat().st_ctime >= checked_until and not _is_whole(entry.read_bytes()):
                entry.unlink()
    with suppress(OSError):
        stamp.touch()
        os.utime(stamp, (started, started))


def _is_whole(entry: bytes) -> bool:
    """JAX compresses with Zstandard where that is installed, and else with zlib."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(ZSTANDARD_MARK) else ("zlib",):
        try:
            library = import_module(name)
        except ImportError:
            continue
        try:
            library.decompress(entry)
            return True
        except getattr(library, "ZstdError", zlib.error):
            return False
    return True  # another environment's, which will check it itself
