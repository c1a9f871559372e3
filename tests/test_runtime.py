import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax import lax

from jaxgls import JaxglsWarning, kernels, solve
from jaxgls.drivers.cpu import cpu_lane
from jaxgls.drivers.gpu import pool_size
from jaxgls.xla import internals, runtime
from jaxgls.xla.internals import ONE_KERNEL_OPTION, as_one_kernel, loose_loops, with_one_kernel_flag
from jaxgls.xla.runtime import configure_xla
from tests.support import ROOT, SMALL_FILE, random_instance

EXTRA = "--xla_backend_extra_options="


@pytest.mark.parametrize(
    ("theirs", "merged"),
    [
        ("", f"{EXTRA}{ONE_KERNEL_OPTION}"),
        ("--xla_a=1", f"--xla_a=1 {EXTRA}{ONE_KERNEL_OPTION}"),
        (f"{EXTRA}b=2 --xla_a=1", f"{EXTRA}{ONE_KERNEL_OPTION},b=2 --xla_a=1"),
        (f"{EXTRA}xla_cpu_small_while_loop_byte_threshold=5",) * 2,
    ],
)
def test_the_users_flags_are_kept(theirs, merged):
    assert with_one_kernel_flag(theirs) == merged


LOOSE = """
import os, sys, warnings
import jax, numpy as np
if sys.argv[1] == "started":
    jax.devices()
import jaxgls
if sys.argv[1] == "assigned":
    os.environ["XLA_FLAGS"] = "--xla_force_host_platform_device_count=2"
from jaxgls.xla import internals
if not internals.fuses_loops_of(20_000):
    internals.warn_of_loose_loops(20_000)
"""


@pytest.mark.parametrize("order", ["started", "assigned", "usual"])
def test_a_flag_that_did_not_arrive_is_seen_in_compiled_code(order):
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    ran = subprocess.run(
        [sys.executable, "-c", LOOSE, order], env=environment, capture_output=True, text=True, check=True
    )
    assert ("XLA_FLAGS lacked" in ran.stderr) == (order != "usual")


def test_loops_that_a_sort_keeps_out_of_a_kernel_are_counted():
    def nested(inner):
        twice = jax.jit(
            lambda x, n: lax.fori_loop(0, n, lambda _, x: lax.fori_loop(0, n, lambda i, x: inner(x * i), x), x)
        )
        return loose_loops(twice.lower(np.ones(9999), 2).compile())

    assert (nested(abs), nested(lax.sort)) == (0, 2)


def test_marking_a_loop_as_one_kernel_does_not_hide_that_it_sorts():
    loop = as_one_kernel(lambda values: jax.lax.while_loop(lambda v: v[0] < 9, lambda v: jax.lax.sort(v * 2), values))
    assert loose_loops(jax.jit(loop).lower(jax.numpy.arange(1, 5)).compile()) == 1


def test_a_search_that_is_not_one_kernel_says_so(monkeypatch):
    monkeypatch.setattr(cpu_lane, "loose_loops", lambda compiled: loose_loops(compiled) + 1)
    monkeypatch.setattr(cpu_lane, "LOADING_SECONDS", 0)
    monkeypatch.setattr(cpu_lane, "_compiled", cpu_lane._compiled.__wrapped__)
    with pytest.warns(JaxglsWarning, match="did not compile into one kernel.*scatter, sort or callback"):
        solve(random_instance(0, 10), iterations=1)


@pytest.fixture
def unwarned(monkeypatch):
    monkeypatch.setattr(internals, "_refused", set())
    internals._warn_once.cache_clear()


@pytest.mark.parametrize("option", [{"xla_cpu_gone": True}, {"xla_cpu_prefer_vector_width": "wide"}])
def test_an_option_that_xla_refuses_is_left_out_with_one_warning(option, unwarned, monkeypatch):
    monkeypatch.setattr(internals, "LOOP_OPTIONS", internals.LOOP_OPTIONS | option)
    with pytest.warns(JaxglsWarning, match=f"refuses the option {next(iter(option))}, ") as warned:
        values = [kernels.interpret(kernels.compile_rule("2 * length"), np.ones((1, edges))) for edges in (1, 2)]
    assert (len(warned), values[1].tolist()) == (1, [2, 2])


def test_another_failure_to_compile_is_passed_on(unwarned):
    def failing(options):
        raise ValueError("no option's fault")

    with pytest.raises(ValueError, match="no option's fault"):
        internals.with_loop_options(failing)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("jax._src.xla_bridge._backends", internals.jax_has_started),
        ("jax.experimental.xla_metadata.set_xla_metadata", internals.without_hoisting),
    ],
)
def test_a_name_that_jax_has_lost_gives_one_warning(name, use, unwarned, monkeypatch):
    monkeypatch.delattr(name)
    with pytest.warns(JaxglsWarning, match=f"lacks {name}") as warned:
        use()
        use()
    assert len(warned) == 1


def test_only_one_module_leans_on_what_jax_does_not_promise():
    leaning = re.compile(r"jax\._src|[\"']_?xla_|xla_metadata|\.as_text\(")
    sources = (ROOT / "jaxgls").rglob("*.py")
    assert [path.name for path in sources if leaning.search(path.read_text())] == ["internals.py"]


def test_xla_flags_may_name_a_file(tmp_path, monkeypatch):
    (tmp_path / "flags").write_text("--xla_a=1\n--xla_b=2\n")
    monkeypatch.setenv("XLA_FLAGS", str(tmp_path / "flags"))
    monkeypatch.setattr(runtime, "jax_has_started", bool)
    configure_xla()
    assert os.environ["XLA_FLAGS"].split() == ["--xla_a=1", "--xla_b=2", EXTRA + ONE_KERNEL_OPTION]


@pytest.mark.parametrize(
    ("setting", "options"),
    [
        ({"XLA_FLAGS": "absent"}, []),
        ({"JAX_PLATFORMS": "cuda"}, []),
        ({"JAX_PLATFORMS": "cuda"}, ["--driver", "batched"]),
    ],
)
def test_settings_that_jax_cannot_start_with_are_named(tmp_path, setting, options):
    (tmp_path / "a.vrp").write_text(SMALL_FILE)
    command = [sys.executable, "-m", "jaxgls", "solve", tmp_path / "a.vrp", *options]
    environment = os.environ | setting | {"CUDA_VISIBLE_DEVICES": ""}
    ran = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert ran.returncode == 2
    assert re.match(f"error: .*{next(iter(setting))}", ran.stderr.splitlines()[-1])


FORKED = """
import multiprocessing, sys
if sys.argv[1] == "imported":
    import jaxgls
import jax
jax.devices()

def search(kernel):
    import jaxgls
    instance = jaxgls.Instance.from_arrays([[0, 0], [0, 90]], [0, 1], 1)
    try:
        jaxgls.kernels.tour_cost(*jaxgls.kernels.prepare(instance)) if kernel else jaxgls.solve(instance)
    except jaxgls.InputError as error:
        return str(error)

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(search, [False, True]).get(timeout=60), sep="\\n")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.parametrize("parent", ["imported", "not imported"])
def test_a_search_after_a_fork_raises_at_once_and_names_spawn(parent):
    ran = subprocess.run([sys.executable, "-c", FORKED, parent], capture_output=True, text=True, check=True)
    assert ["get_context('spawn')" in line for line in ran.stdout.splitlines()] == [True, True]


def test_running_out_of_device_memory_names_the_option(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(pool_size, "_compiled", lambda *_: jax.numpy.zeros((2**30, 2**20), "uint8").block_until_ready())
    (tmp_path / "a.vrp").write_text(SMALL_FILE)
    code, _, err = cli("compare", "--rule", "gls", "--instances", tmp_path, "--driver", "batched", "--memory", 2)
    assert code == 1
    assert re.fullmatch("error: out of device memory; set --memory.* 2 GB", err.splitlines()[-1])
