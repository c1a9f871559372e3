"""Choosing a driver."""

import jax

from jaxgls.base.checks import checked_choice, wrong_type
from jaxgls.base.errors import warn
from jaxgls.drivers.cpu.fused import Fused
from jaxgls.drivers.gpu.batched import Batched
from jaxgls.drivers.jobs import Driver
from jaxgls.drivers.together import Together
from jaxgls.xla.runtime import start_jax

DRIVERS = ("fused", "batched")
SEARCHES_A_DEVICE = 4 * 8192  # they fill its largest usual pool a few times over, and keep the cores busy meanwhile

DriverLike = Driver | str | None


def driver_named(name: str | None, fused: Fused, batched: Batched) -> Driver:
    """Return the driver of this name. With none, that is `fused` if JAX sees no accelerator, and else both together."""
    if name is not None:
        return fused if checked_choice("driver", name, DRIVERS) == "fused" else batched
    start_jax()
    if jax.default_backend() == "cpu":
        return fused
    return Together(fused, batched) if has_cpu() else batched


def name_for_one_search() -> str:
    """It has too few lanes to fill a GPU."""
    if has_cpu():
        return "fused"
    warn(
        "JAX_PLATFORMS leaves out the CPU, so this runs a single search in one lane of a GPU's pool: it compiles for "
        "minutes, and is then some 100 times slower than a core. Add the CPU, as in JAX_PLATFORMS=cuda,cpu"
    )
    return "batched"


def accelerators_of(driver: Driver) -> int:
    pools = driver.batched if isinstance(driver, Together) else driver
    if isinstance(pools, Batched):
        return sum(device.platform != "cpu" for device in pools.chosen_devices())
    return getattr(driver, "accelerators", 0)


def lanes_to_fill(driver: Driver) -> int:
    """Return how many searches a call should have at least. A CPU is content with any number."""
    return SEARCHES_A_DEVICE * accelerators_of(driver)


def has_cpu() -> bool:
    """`JAX_PLATFORMS` can leave it out."""
    start_jax()
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return False


def get_driver(driver: DriverLike = None) -> Driver:
    if driver is None or isinstance(driver, str):
        return driver_named(driver, Fused(), Batched())
    if isinstance(driver, type) or not callable(getattr(driver, "run", None)):
        raise wrong_type("driver", "'fused', 'batched', or a driver such as jaxgls.Fused()", driver)
    return driver
