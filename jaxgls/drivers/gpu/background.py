"""Compiling a pool while the cores search.

That takes a minute, of which tracing holds Python's lock for ten seconds, and XLA cannot be stopped. So another process
does it at a low priority and leaves the result in the cache, from which this one loads it. That process is ended with
this one. If it fails or there is no cache, loading is simply compiling.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import Any

import jax

from jaxgls.drivers.cache.compile_cache import cache_folder, enable_compilation_cache
from jaxgls.drivers.gpu.pool_size import CompiledPool, PoolPlan, fitted_pool
from jaxgls.xla.runtime import COMPILER_THREAD

NICENESS = 10  # so it gets idle time, and a tenth of a busy core
SHARED_SETTINGS = ("jax_platforms", "jax_num_cpu_devices", "jax_enable_x64", "jax_compilation_cache_dir")
PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import compile_for_parent; compile_for_parent()"


class _Compilation(threading.Thread):
    def __init__(self, plan: PoolPlan, device: Any) -> None:
        super().__init__(name=COMPILER_THREAD, daemon=True)
        self.future: Future[CompiledPool] = Future()
        self._plan = plan
        self._device = device
        self._is_wanted = True
        self._child = _child_process() if cache_folder() else None

    def run(self) -> None:
        try:
            if self._child:
                settings = {name: jax.config.values[name] for name in SHARED_SETTINGS}
                request = settings, self._plan, self._device.platform, self._device.id
                with suppress(BrokenPipeError):
                    self._child.stdin.write(pickle.dumps(request))  # type: ignore[union-attr]
                    self._child.stdin.flush()  # type: ignore[union-attr]
                self._child.wait()
            if self._is_wanted:
                self.future.set_result(fitted_pool(self._plan, self._device))
        except Exception as error:
            self.future.set_exception(error)

    def end(self) -> None:
        """Stop the other process, and wait for XLA if this one is in it, since Python must not shut down around it."""
        self._is_wanted = False
        if self._child:
            self._child.kill()
        self.join()


@cache
def compiling(plan: PoolPlan, device: Any) -> "Future[CompiledPool]":
    """Begin to compile a pool, unless that has begun."""
    compilation = _Compilation(plan, device)
    compilation.start()
    atexit.register(compilation.end)
    return compilation.future


def _child_process() -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # the device's memory is the parent's
        start_new_session=True,  # Ctrl-C is for the parent
    )


def compile_for_parent() -> None:
    """Compile the pool that the parent asks for on standard input, and quit as soon as the parent is gone."""
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    settings, plan, platform, number = pickle.load(sys.stdin.buffer)
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    for name, value in settings.items():
        jax.config.update(name, value)
    enable_compilation_cache()
    fitted_pool(plan, next(device for device in jax.local_devices(backend=platform) if device.id == number))
    os._exit(0)
