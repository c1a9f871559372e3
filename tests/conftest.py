# ruff: noqa: E402
import gc
import os
from pathlib import Path

# Before JAX starts: two virtual devices for the batched driver, or else the machine's GPU if that is asked for.
os.environ["JAX_PLATFORMS"] = "cuda,cpu" if os.environ.get("JAXGLS_TEST_GPU") else "cpu"
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the workers of pytest share one GPU
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
# Compiling is slower where every operation carries a stack as deep as that of pytest.
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
os.environ["DASK_DISTRIBUTED__WORKER__PRELOAD"] = repr([str(Path(__file__).with_name("compiling.py"))])
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"

from tests import shapes

shapes.install()

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from jaxgls.cli.main import main
from jaxgls.drivers.cache.compile_cache import enable_compilation_cache
from jaxgls.study import instances
from jaxgls.study.report import page
from jaxgls.training.schedule import monitoring_instances
from tests import compiling  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Or it draws numbers from the source of whatever is imported, and a test's examples depend on the tests before it.
providers.is_local_module_file = lambda path: False
enable_compilation_cache()
gc.set_threshold(100_000)  # tracing makes millions of objects

# Each compiles variants of its own, starts processes or waits. The longest go first, except that files with the same
# variants stand apart: the later then finds them in the cache.
LONG = """
    test_drivers test_operators test_docs test_together test_steps test_on_accelerator test_examples test_directed
    test_tours test_pool test_data test_promises test_cluster test_own test_runner test_searches test_programs
    test_testing test_strategies test_runtime test_report test_interpreter test_compile_cache test_matrix test_endings
    test_set_ups test_recording test_arms test_locking test_gradients test_overload test_fleet test_advice
    test_tour_files test_dials
""".split()  # noqa: SIM905


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The long files go first, or one worker would be left alone with them at the end."""
    items.sort(key=lambda item: LONG.index(item.path.stem) if item.path.stem in LONG else len(LONG))
    for item in items:
        if item.path.stem in LONG:
            item.add_marker("long")


@pytest.fixture(scope="module", autouse=True)
def annotated_shapes():
    shapes.judged.clear()
    yield
    found = sorted(shapes.mismatches)
    shapes.mismatches.clear()
    assert not found, "\n".join(found)


@pytest.fixture
def without_figures(monkeypatch):
    """They take most of a report's time."""
    monkeypatch.setattr(page, "SECTIONS", [section._replace(figure=None) for section in page.SECTIONS])


@pytest.fixture
def without_pdfs(monkeypatch):
    """A report's figures are then drawn once, as PNG. The report's own tests draw both."""
    save = page.save_figure
    monkeypatch.setattr(
        page, "save_figure", lambda figure, path, *rest: path.suffix == ".png" and save(figure, path, *rest)
    )


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and gives its exit code, standard output and standard error."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        return exit_info.value.code, *capsys.readouterr()

    return run


def monitor_on_ten(patch):
    """Monitoring on all 90 instances is most of a tiny study's time."""
    patch.setattr(instances, "monitoring_instances", lambda config: monitoring_instances(config)[:10])


@pytest.fixture(scope="module")
def monitoring_on_ten():
    with pytest.MonkeyPatch.context() as patch:
        monitor_on_ten(patch)
        yield


@pytest.fixture
def quick_studies(monkeypatch, without_pdfs):
    monitor_on_ten(monkeypatch)
