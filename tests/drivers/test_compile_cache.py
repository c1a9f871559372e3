import os
import shutil
import subprocess
import sys

from tests.support import ROOT

COMPILE = """
import jax, jax.numpy as jnp
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
enable_compilation_cache()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
for function in (jnp.sin, jnp.cos, jnp.tan):
    function(1.0)
"""
TRACE = """
import pathlib, sys
import jax, jaxgls
from jaxgls import edited
from jaxgls.drivers.cache import compile_cache, stored_traces
if sys.argv[1:]:
    pathlib.Path(edited.__file__).write_text("STEP = 100")
compile_cache.enable_compilation_cache()
print(jax.jit(lambda x: stored_traces.with_stored_trace(lambda x: x + edited.STEP, "sum", x, x))(0))
"""


def python(folder, program, *arguments):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(folder / "cache"), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)


def test_entries_that_were_cut_short_heal(tmp_path):
    python(tmp_path, COMPILE)
    cut, emptied, whole = sorted(tmp_path.glob("cache/jaxgls/*-cache"))
    cut.write_bytes(cut.read_bytes()[:-20])
    emptied.write_bytes(b"")
    written = whole.stat().st_mtime_ns
    assert python(tmp_path, COMPILE).stderr == ""
    assert min(cut.stat().st_size, emptied.stat().st_size) > 100
    assert whole.stat().st_mtime_ns == written


def test_an_edit_after_the_import_stores_no_stale_trace(tmp_path):
    package = shutil.copytree(ROOT / "jaxgls", tmp_path / "jaxgls")
    (package / "edited.py").write_text("STEP = 1")
    assert [python(tmp_path, TRACE, *arguments).stdout for arguments in (["edit"], [])] == ["1\n", "100\n"]
    assert len(list(tmp_path.glob("cache/jaxgls/*.trace"))) == 1
