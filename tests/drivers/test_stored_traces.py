import jax
import numpy as np

from jaxgls.drivers.cache import stored_traces
from jaxgls.drivers.cpu.chunks import _variant
from jaxgls.kernels import prepare
from tests.support import random_instance


def test_a_trace_is_reused_until_it_is_damaged_or_the_source_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_traces, "cache_folder", lambda: tmp_path)
    traces = []
    platform = jax.export.default_export_platform()

    def update(state, step):
        traces.append(1)
        return {"total": state["total"] + step}

    def traced_anew(size=3):
        before = len(traces)
        run = jax.jit(
            lambda *arguments: stored_traces.with_stored_trace(
                update, "sum", arguments[0], *arguments, platform=platform
            )
        )
        assert run({"total": np.arange(size)}, np.int32(2))["total"].tolist() == list(range(2, size + 2))
        return len(traces) > before

    assert [traced_anew(), traced_anew()] == [True, False]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert [traced_anew(), traced_anew(), traced_anew(size=4)] == [True, False, True]
    monkeypatch.setattr(stored_traces, "code_digest", lambda: "edited")
    assert traced_anew()


def test_the_notice_of_a_compilation_names_what_sets_it_apart():
    plain, special = (prepare(random_instance(0, 20, limited=both, directed=both)) for both in (False, True))
    assert _variant(*plain) == "up to 119 customers"
    assert _variant(*special) == "up to 119 customers (a route limit, directed distances)"
