"""Process-wide XLA set-up. Importing this module does not import JAX."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from jaxgls.base.errors import InputError
from jaxgls.xla.internals import jax_has_started, with_one_kernel_flag

COMPILER_THREAD = "jaxgls-compiler"  # the name of any thread that may be in XLA's compiler, which cannot be stopped

_is_forked = False


def _flags() -> str:
    """XLA takes a value that does not start with a dash for the name of a file of flags."""
    value = os.environ.get("XLA_FLAGS", "")
    if not value.strip() or value.lstrip().startswith("-"):
        return value
    try:
        return Path(value).read_text().strip()
    except (OSError, ValueError):
        raise InputError(f"XLA_FLAGS must start with '--', or name a file of flags; '{value}' is neither") from None


def _note_fork() -> None:
    global _is_forked
    _is_forked = jax_has_started()


def configure_xla() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)
    # The fork may be older than this import. It has then left none of XLA's threads.
    with suppress(OSError):
        if len(list(Path("/proc/self/task").iterdir())) == 1:
            _note_fork()
    with suppress(InputError):  # `start_jax` raises it, where a command can report it
        # Too late, the flag would do nothing, and yet slow code would be cached under its name.
        if not jax_has_started():
            os.environ["XLA_FLAGS"] = with_one_kernel_flag(_flags())


def refuse_if_forked() -> None:
    if _is_forked:
        raise InputError(
            "this process was forked after JAX started, so a search in it would hang. Start processes with spawn, "
            "as in multiprocessing.get_context('spawn'), or let jaxgls.evaluate use the cores"
        )


def start_jax() -> None:
    """Start JAX's backends, or say why that would fail, hang or abort the process."""
    import jax

    refuse_if_forked()
    if not jax_has_started():
        _flags()
    try:
        jax.devices()
    except (AssertionError, RuntimeError) as error:
        platforms, cause = jax.config.values["jax_platforms"], str(error).partition("\n")[0] or "none was found"
        asked = f" for JAX_PLATFORMS={platforms}" if platforms else ""
        raise InputError(f"JAX has no device{asked}: {cause[:200]}. JAX_PLATFORMS=cpu runs on the CPU") from None


def cpu_device() -> Any:
    import jax

    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise InputError("the fused driver, and tours, need JAX's CPU backend: add cpu to JAX_PLATFORMS") from None


@contextmanager
def usual_settings() -> Iterator[None]:
    """In this thread, JAX's defaults in place of the strict or debugging ones that a user has for their own code."""
    import jax

    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def available_cores() -> int:
    """Within this process's affinity, and its container's CPU quota."""
    from joblib import cpu_count

    return min([cpu_count(), *_own_quotas()])


@cache
def _own_quotas() -> list[int]:
    return list(_inner_quotas())


def _inner_quotas(root: Path = Path("/")) -> Iterator[int]:
    """joblib reads only the outermost control group's. A service's or a job's is further in."""
    with suppress(OSError, StopIteration):
        group = next(line[4:] for line in (root / "proc/self/cgroup").read_text().splitlines() if line[:4] == "0::/")
        for folder in (Path(group), *Path(group).parents):
            with suppress(OSError, ValueError):  # "max" for none
                quota, period = map(int, (root / "sys/fs/cgroup" / folder / "cpu.max").read_text().split())
                yield -(-quota // period)
