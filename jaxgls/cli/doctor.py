"""`doctor`."""

import os
import pkgutil
import platform
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distributions, entry_points, version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from jaxgls.base.checks import checked_number
from jaxgls.base.errors import InputError
from jaxgls.cli import options
from jaxgls.cli.display import say

if TYPE_CHECKING:
    from jaxgls.drivers.jobs import Job

PACKAGES = ("jaxgls", "jax", "jaxlib", "jax-cuda12-plugin", "jax-cuda13-plugin", "numpy", "scipy", "scikit-learn")
VARIABLES = ("JAX_PLATFORMS", "XLA_FLAGS", "CUDA_VISIBLE_DEVICES", "XLA_PYTHON_CLIENT_MEM_FRACTION")
LANES = {"cpu": [4, 16, 64], "accelerator": [500, 4096]}
# A generation's searches and a study's. A pool on a CPU would take a quarter of an hour for the latter.
BENCHMARK_LANES = {"cpu": [500, 1000], "accelerator": [500, 32768]}
ITERATIONS = 20
BENCHMARK_ITERATIONS = 30
BENCHMARK_HELP = "Run a generation's searches and a study's, and print Markdown."
NOT_FOR_REPORTS = ("Default driver", "Cache")
INSTANCES = 4
AGREE = "The drivers agree on routes, costs and counters. A run may be resumed with either, to the same end."
DISAGREE = """The drivers DISAGREE on this device. Both still give valid solutions, and their true costs.
A run that is resumed with another driver than it began with will go on, but may not end as an unbroken run would.
So choose the fused driver. If no driver is named, the CPU repeats a few of the GPU's searches, and goes on
alone if one differs."""
NO_GPU = """JAX's plugin {} is installed, but FAILED to start: every search would run on the CPU.
JAX's own message, if it gave one, is above. Check `nvidia-smi`, the driver's version and CUDA_VISIBLE_DEVICES.
JAX_PLATFORMS=cpu checks the CPU alone."""


def doctor(
    lanes: Annotated[
        list[int] | None, Option(help="Searches to time at once; may be repeated. Default: a few sizes.")
    ] = None,
    customers: Annotated[int, Option(help="Of the generated instances.")] = 200,
    threads: options.ThreadsOption = None,
    memory: options.MemoryOption = None,
    benchmark: Annotated[bool, Option("--benchmark", help=BENCHMARK_HELP)] = False,
) -> None:
    """Report devices, versions and the cache, check that the drivers agree, and time them: for a bug report."""
    from jaxgls.drivers.choice import Batched, Fused, has_cpu
    from jaxgls.drivers.comparison import compare_drivers
    from jaxgls.problem.instance import MAX_IN_ONE_SEARCH

    sizes = [checked_number("lanes", size, int, 1, 1 << 20) for size in lanes or []]
    checked_number("customers", customers, int, 1, MAX_IN_ONE_SEARCH)
    fused, batched = Fused(threads), Batched(None if memory is None else int(memory * 1e9))
    for label, text in _facts():
        if not (benchmark and label in NOT_FOR_REPORTS):
            line = f"- {label}: {text}" if benchmark else f"{label + ':':32}{text}"
            print(line.replace(f"{Path.home()}{os.sep}", f"~{os.sep}"), flush=True)
    if plugins := failed_plugins():
        print(f"\n{NO_GPU.format(', '.join(plugins))}")
        raise Exit(1)
    if not has_cpu():
        raise InputError("the drivers cannot be compared without JAX's CPU backend: add cpu to JAX_PLATFORMS")

    say("Each new size compiles for about a minute")
    iterations = BENCHMARK_ITERATIONS if benchmark else ITERATIONS
    print(f"\nLane-iterations a second, in searches of {iterations} iterations on {customers} customers")
    print(f"{fused.describe()}; {batched.describe()}" + "\n" * benchmark)
    kind = "cpu" if batched.chosen_devices()[0].platform == "cpu" else "accelerator"
    row = ("| {} " * 5 + "|" if benchmark else "{:>8}  {:>8}  {:>8}  {:>8}  {}").format
    print(row("searches", "cores", "pool" if kind == "cpu" else "GPU", "together", "results"), flush=True)
    if benchmark:
        print("|--:" * 4 + "|---|")
    different = 0
    for size in sizes or (BENCHMARK_LANES if benchmark else LANES)[kind]:
        *rates, equal = compare_drivers(_jobs(size, customers), iterations, fused, batched)
        print(row(*(f"{number:,.0f}" for number in (size, *rates)), f"{equal} of {size} equal"), flush=True)
        different += size - int(equal)
    print(f"\n{DISAGREE if different else AGREE}")
    if different:
        raise Exit(1)


def _processor() -> str:
    """On Linux, `platform` gives only the architecture."""
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def failed_plugins() -> list[str]:
    """JAX's plugins for accelerators that are installed and wanted, if it has started on the CPU all the same."""
    import jax

    wanted = set((jax.config.values["jax_platforms"] or "any").split(","))
    if jax.default_backend() != "cpu" or wanted == {"cpu"}:
        return []
    folders = getattr(find_spec("jax_plugins"), "submodule_search_locations", None) or []
    names = {module.name for module in pkgutil.iter_modules(folders)} | entry_points(group="jax_plugins").names
    installed = (str(package.name) for package in distributions())
    return sorted(names or {name for name in installed if re.fullmatch(r"jax.(cuda|rocm)\d+.(plugin|pjrt)", name)})


def _facts() -> Iterator[tuple[str, str]]:
    """What needs no device comes first, so that it is printed even if JAX cannot start."""
    import jax

    from jaxgls.drivers.cache.compile_cache import cache_folder, enable_compilation_cache
    from jaxgls.drivers.choice import get_driver
    from jaxgls.xla.runtime import available_cores, start_jax

    yield "System", platform.platform()
    yield "Processor", f"{_processor()}, {available_cores()} core(s)"
    yield "Python", platform.python_version()
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            yield package, version(package)
    yield from ((name, os.environ[name]) for name in VARIABLES if name in os.environ)
    start_jax()
    for device in jax.local_devices():
        limit = (device.memory_stats() or {}).get("bytes_limit")
        yield f"Device {device}", device.device_kind + (f", {limit / 1e9:.1f} GB for JAX" if limit else "")
    yield "Default driver", get_driver().describe()
    enable_compilation_cache()
    if (folder := cache_folder()) is None:
        yield "Cache", "none on this machine, so every process compiles anew"
        return
    files = [path.stat().st_size for path in folder.glob("*") if path.is_file()]
    access = "" if os.access(folder, os.W_OK) else ", NOT WRITABLE"
    yield "Cache", f"{folder}: {len(files)} files, {sum(files) / 1e6:.0f} MB{access}"


def _jobs(searches: int, customers: int) -> list["Job"]:
    """The built-in rules, then random ones with dials, over every terminal."""
    from jaxgls.drivers.jobs import Job
    from jaxgls.problem.generator import SET_SIZE, generate_instances
    from jaxgls.rules.language import STANDARD
    from jaxgls.rules.tree import DIALS
    from jaxgls.training.config import TrainConfig
    from jaxgls.training.trainer import Trainer

    config = TrainConfig(terminals=STANDARD.terminal_names, dials=tuple(DIALS), initial_rules=("kgls", "learned"))
    rules, instances = Trainer(config).ask(), generate_instances(customers, 0)[:: SET_SIZE // INSTANCES + 1]
    turns = (divmod(search, INSTANCES) for search in range(searches))
    return [Job(rules[turn % len(rules)], instances[column], turn // len(rules)) for turn, column in turns]
