"""The user's own settings of matplotlib, JAX and the machine."""

import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
from jax.sharding import PartitionSpec

import jaxgls
from jaxgls import JaxglsWarning, Watch, kernels
from jaxgls.base.files import write_atomic
from jaxgls.cli.doctor import failed_plugins
from jaxgls.drivers import choice
from jaxgls.search.state import first_state
from jaxgls.xla import runtime
from tests.support import random_instance, random_routes

INSTANCES = [random_instance(seed, 20) for seed in range(2)]


def test_pictures_need_neither_a_notebooks_backend_nor_latex(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    theirs = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "MATPLOTLIBRC": str(tmp_path), "PATH": ""}
    command = [sys.executable, "-m", "jaxgls", "explain", "learned", "--tree", tmp_path / "tree.png"]
    subprocess.run(command, env=os.environ | theirs, check=True)
    assert (tmp_path / "tree.png").read_bytes().startswith(b"\x89PNG")


def test_strict_settings_of_jax_hold_for_the_users_code_alone():
    expected = jaxgls.evaluate(["kgls"], INSTANCES, 3).costs
    strict = {"jax_numpy_rank_promotion": "raise", "jax_numpy_dtype_promotion": "strict", "jax_disable_jit": True}
    strict |= {"jax_transfer_guard": "disallow"}
    before = {name: jax.config.values[name] for name in strict}
    try:
        for name, value in strict.items():
            jax.config.update(name, value)
        assert jaxgls.evaluate(["kgls"], INSTANCES, 3).costs.tolist() == expected.tolist()
        assert jaxgls.solve(INSTANCES[0], iterations=3).cost == expected[0, 0]
        assert jax.eval_shape(kernels.edge_features, *kernels.prepare(INSTANCES[0], nodes=33)).shape[0] == 18
        assert jax.config.values["jax_numpy_rank_promotion"] == "raise"
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def test_the_kernels_work_under_shard_map():
    """They have loops that begin with constants, gathers over a `vmap`, and gradients."""

    def step(tour, features):
        tour, features = jax.tree.map(lambda leaf: leaf[0], (tour, features))
        moved = kernels.apply_move(problem, tour, kernels.best_cross_exchange(problem, tour, 1))
        state, _ = kernels.with_solution(problem, first_state(tour, 0), moved.nodes)
        own = kernels.edge_features(problem, state).sum() + kernels.tour_cost(problem, state.tour)
        slopes = jax.grad(lambda features: kernels.interpret(kernels.compile_rule("gls"), features).sum())(features)
        return (slopes * own)[None]

    problem, specs = kernels.prepare(INSTANCES[0]).problem, PartitionSpec("tours")
    tours = [kernels.prepare(INSTANCES[0], routes=random_routes(INSTANCES[0], seed)).tour for seed in range(2)]
    stacked = (
        jax.tree.map(lambda *leaves: np.stack(leaves), *tours),
        np.random.default_rng(0).random((2, 18, 3), np.float32),
    )
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("tours",))
    sharded = jax.jit(jax.shard_map(step, mesh=mesh, in_specs=specs, out_specs=specs))(*stacked)
    np.testing.assert_allclose(np.asarray(sharded)[1:], step(*jax.tree.map(lambda leaf: leaf[1:], stacked)), 1e-5)


def test_the_slopes_of_shared_constants_add_up_over_shards():
    program = kernels.compile_rule("3 * length")
    mesh = jax.make_mesh((2,), ("edges",), devices=jax.devices("cpu"), axis_types=(jax.sharding.AxisType.Auto,))

    @partial(
        jax.shard_map,
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec(None, "edges")),
        out_specs=PartitionSpec("edges"),
    )
    def values(constants, features):
        return kernels.interpret(program._replace(constants=constants), features)

    assert (
        jax.jit(jax.grad(lambda constants: values(constants, np.float32([[1, 2, 4, 8]])).sum()))(program.constants)[0]
        == 15
    )


def test_cores_are_counted_within_the_containers_quota(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr("joblib.externals.loky.backend.context._cpu_count_cgroup", lambda *_: 1)
    assert jaxgls.Fused().cores == jaxgls.Fused(8).cores == 1


def test_a_quota_further_in_counts_too(tmp_path):
    files = {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000", "other/cpu.max": "1 1"}
    for name, text in {"proc/self/cgroup": "0::/a/b\n", **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        write_atomic(tmp_path / name, text)
    assert list(runtime._inner_quotas(tmp_path)) == [3]


@pytest.mark.parametrize("strategy", ["single", "population"])
def test_a_failure_leaves_the_watch_fit_for_the_next_call(strategy):
    def interrupt_once(*_):
        if pending:
            raise pending.pop()

    pending, watch = [KeyboardInterrupt], Watch(on_progress=interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        jaxgls.evaluate(["kgls"], INSTANCES, 20, watch=watch, strategy=strategy)
    assert jaxgls.evaluate(["kgls"], INSTANCES, 20, watch=watch, strategy=strategy).iterations.min() == 20
    watch.stop.set()
    with pytest.warns(JaxglsWarning, match="already set"):
        jaxgls.solve(INSTANCES[0], watch=watch)


def test_doctor_fails_a_plugin_that_did_not_start(cli, tmp_path, monkeypatch):
    (tmp_path / "jax_plugins/xla_cuda12").mkdir(parents=True)
    (tmp_path / "jax_plugins/xla_cuda12/__init__.py").touch()
    jax.devices()
    monkeypatch.syspath_prepend(tmp_path)
    assert failed_plugins() == []  # the tests ask for the CPU alone
    jax.config.update("jax_platforms", None)
    try:
        code, out, _ = cli("doctor")
    finally:
        jax.config.update("jax_platforms", "cpu")
    assert (code, "xla_cuda12 is installed, but FAILED" in out) == (1, True)


def test_one_search_without_a_cpu_is_warned_of(monkeypatch):
    monkeypatch.setattr(choice, "has_cpu", lambda: False)
    with pytest.warns(JaxglsWarning, match="JAX_PLATFORMS=cuda,cpu"):
        assert choice.name_for_one_search() == "batched"
