"""All that leans on XLA's options, on a private name of JAX, or on the text of compiled code.

None of these is promised to last, so look here first when a new version of JAX is slow. An option that is refused, or a
name that is gone, costs speed and gives one warning. Importing this module does not import JAX.
"""

import os
import re
import sys
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from jaxgls.base.errors import warn

if TYPE_CHECKING:
    import jax

T = TypeVar("T")
Options = dict[str, Any]

_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA:CPU compiles a loop as one kernel only when it touches fewer bytes than this. Otherwise it dispatches each
# operation. jax 0.12 has raised the limit to about a gigabyte, which a search of 9,000 customers still passes.
_THRESHOLD = "xla_cpu_small_while_loop_byte_threshold"
ONE_KERNEL_OPTION = f"{_THRESHOLD}=1000000000000000"
ONE_KERNEL_FLAG = _EXTRA_OPTIONS + ONE_KERNEL_OPTION

LOOP_OPTIONS: Options = {
    # The first splits long reductions for threads that a lane does not have, into loops that do not vectorise.
    # The second moves work out of loops that mostly make no trip.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion",
    "xla_cpu_copy_insertion_use_region_analysis": True,  # fewer copies
    "xla_llvm_disable_expensive_passes": True,  # they gain nothing here
    "xla_backend_optimization_level": 2,  # 3 makes slower code of these loops
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
}
# Before jax 0.11, loops are fused for these emitters, and then do not use them. Later versions lack the option.
_OPTIONS_BEFORE_0_11: Options = {"xla_cpu_use_fusion_emitters": False}
# A library's matrix product would split the ranking's kernel, which costs more than all of a small network.
PRODUCTS_IN_LOOPS: Options = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_multi_thread_eigen": False}

_refused: set[str] = set()

_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \(.*?^}", re.MULTILINE | re.DOTALL)
_CALLED = re.compile(r"(?:body|to_apply|true_computation|false_computation)=%?([\w.-]+)|branch_computations={(.*?)}")


def with_one_kernel_flag(flags: str) -> str:
    """Return the user's XLA_FLAGS with ours merged in. A threshold of their own stands."""
    if _THRESHOLD in flags:
        return flags
    head, found, tail = flags.rpartition(_EXTRA_OPTIONS)
    if not found:
        return f"{flags} {ONE_KERNEL_FLAG}".strip()
    quote = tail[0] if tail.startswith(("'", '"')) else ""
    return f"{head}{found}{quote}{ONE_KERNEL_OPTION},{tail.removeprefix(quote)}"


def lacks_flag() -> bool:
    """Return whether XLA_FLAGS lacks our flag, as it does if JAX started before jaxgls was imported."""
    return ONE_KERNEL_OPTION not in os.environ.get("XLA_FLAGS", "")


def jax_has_started() -> bool:
    # Not `backends_are_initialized`, whose lock another thread may hold across a fork.
    return "jax" in sys.modules and bool(_name_in_jax("jax._src.xla_bridge", "_backends"))


def _name_in_jax(module: str, name: str) -> Any:
    """Return a private or experimental name of JAX, or None if this version lacks it."""
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError):
        _warn_once(f"this version of JAX lacks {module}.{name}")
        return None


@cache
def _warn_once(cause: str) -> None:
    warn(f"{cause}, so jaxgls goes on without that, and may be slower. The results are the same")


def with_loop_options(compile_with: Callable[[Options], T], more: Mapping[str, Any] | None = None) -> T:
    """Call a function that compiles for the CPU with the options that suit our loops, less any that XLA refuses."""
    import jax

    wanted = LOOP_OPTIONS | (_OPTIONS_BEFORE_0_11 if jax.__version_info__ < (0, 11) else {}) | dict(more or {})
    options = {name: value for name, value in wanted.items() if name not in _refused}
    try:
        return compile_with(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        refused = [name for name, value in options.items() if not _is_accepted(name, value)]
        if not refused:
            raise
    _refused.update(refused)
    _warn_once(f"this version of XLA refuses the option {' and '.join(refused)}")
    return with_loop_options(compile_with, more)


@cache
def _is_accepted(option: str, value: Any) -> bool:
    import jax

    try:
        _lowered_for_cpu(lambda number: number + 1, ()).compile({option: value})
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def _lowered_for_cpu(function: Callable[..., Any], *shapes: tuple[int, ...]) -> "jax.stages.Lowered":
    import jax

    cpu = jax.sharding.make_single_device_sharding(jax.local_devices(backend="cpu")[0])
    return jax.jit(function).lower(*(jax.ShapeDtypeStruct(shape, "int32", sharding=cpu) for shape in shapes))


def without_hoisting() -> AbstractContextManager:
    """Mark the loops that are traced meanwhile, so that XLA moves no work out of them.

    Unlike a compiler option, such a mark also holds inside a user's `jit`.
    """
    mark = _name_in_jax("jax.experimental.xla_metadata", "set_xla_metadata")
    return mark(_xla_disable_loop_instr_hoisting="true") if mark else nullcontext()


def as_one_kernel(loop: Callable[[T], T]) -> Callable[[T], T]:
    """Mark a loop as one kernel. From jax 0.12.2 on, XLA makes none of a loop with many fusions, whatever the flag.

    The ranking is past that limit, and so is all of a search with both a route limit and directed distances.
    """
    import jax

    if jax.__version_info__ < (0, 12, 2):
        return loop
    mark = _name_in_jax("jax.experimental.xla_metadata", "xla_metadata_call")
    return mark(loop, inlineable=False, xla_cpu_small_call=True) if mark else loop


def loose_loops(compiled: "jax.stages.Compiled") -> int:
    """Return how many loops of compiled code are in no kernel. Text that has another form counts as having none."""
    bodies = {"ENTRY" if found[1] else found[2]: found[0] for found in _COMPUTATION.finditer(compiled.as_text() or "")}

    def called(text: str) -> list[str]:
        return [name for one, many in _CALLED.findall(text) for name in re.findall(r"[\w.-]+", one or many)]

    def is_split(text: str) -> bool:
        """XLA ignores our mark on such a call."""
        has_own_kernel = re.search(r" (sort|custom-call)\(", text)
        return bool(has_own_kernel) or any(is_split(bodies.get(name, "")) for name in called(text))

    def within(name: str) -> int:
        lines = re.findall(r"(?m)^.* (?:while|conditional|call)\(.*$", bodies.get(name, ""))
        loose = [line for line in lines if 'xla_cpu_small_call="true"' not in line or is_split(line)]
        return sum(" while(" in line for line in loose) + sum(map(within, called("\n".join(loose))))

    return within("ENTRY")


@cache
def fuses_loops_of(nodes: int) -> bool:
    """Return whether XLA makes one kernel of a small loop that touches as much memory as a search of so many nodes."""
    from jax import lax

    def probe(table: Any, trips: Any) -> Any:
        return lax.fori_loop(0, trips, lambda _, table: table + 1, table)

    return not loose_loops(_lowered_for_cpu(probe, (4, nodes, nodes), ()).compile())


def warn_of_loose_loops(nodes: int) -> None:
    if fuses_loops_of(nodes):
        cause = "A scatter, sort or callback does that, in a function of yours or in a loop of your terminal"
    elif lacks_flag():
        cause = (
            f"XLA_FLAGS lacked {ONE_KERNEL_FLAG} when JAX started. Importing jaxgls adds it, so set XLA_FLAGS before "
            "that import, and use JAX only after it"
        )
    else:
        cause = f"This version of XLA seems to ignore {ONE_KERNEL_FLAG}"
    warn(f"the search's loop did not compile into one kernel, so it runs many times slower on CPU. {cause}")
