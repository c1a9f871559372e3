"""Process-wide XLA set-up. Importing this module does not import JAX."""

import os
import sys
from functools import cache
from pathlib import Path

from jaxgls.errors import warn

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA:CPU compiles a loop as one kernel only when it touches fewer bytes than this.
_THRESHOLD = "xla_cpu_small_while_loop_byte_threshold"
ONE_KERNEL_OPTION = f"{_THRESHOLD}=1000000000000000"


def with_one_kernel_flag(flags: str) -> str:
    """The user's XLA_FLAGS with ours merged in. A threshold of their own stands."""
    if _THRESHOLD in flags:
        return flags
    head, found, tail = flags.rpartition(_EXTRA_OPTIONS)
    if not found:
        return f"{flags} {_EXTRA_OPTIONS}{ONE_KERNEL_OPTION}".strip()
    quote = tail[0] if tail.startswith(("'", '"')) else ""
    return f"{head}{found}{quote}{ONE_KERNEL_OPTION},{tail.removeprefix(quote)}"


def configure_xla() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    merged = with_one_kernel_flag(flags)
    bridge = sys.modules.get("jax._src.xla_bridge")
    if merged != flags and getattr(bridge, "backends_are_initialized", bool)():
        warn(
            "JAX started before jaxgls was imported, so the search may run many times slower on CPU. "
            f"Import jaxgls first, or set XLA_FLAGS={_EXTRA_OPTIONS}{ONE_KERNEL_OPTION}"
        )
        return
    os.environ["XLA_FLAGS"] = merged


@cache
def enable_compilation_cache() -> None:
    """Keep compiled kernels on disk, unless the user has told JAX where to."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxgls"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # no home to write to: compile each time
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    compilation_cache.reset_cache()


def cache_folder() -> Path | None:
    """Where JAX keeps compiled kernels, if it does, and does so on this machine."""
    import jax

    folder = jax.config.values["jax_compilation_cache_dir"]
    usable = folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
    return Path(folder) if usable else None


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
