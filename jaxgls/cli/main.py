"""The `jaxgls` command, and how its failures end."""

import gc
import sys
import warnings

import typer

import jaxgls
from jaxgls.base.errors import InputError, JaxglsWarning
from jaxgls.cli import doctor, instances, rules, solving, studies, training, tuning
from jaxgls.cli.display import say

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    solving.solve, instances.check, instances.generate, training.train, rules.compare,
    tuning.tune, rules.explain, studies.study, studies.report, doctor.doctor,
):  # fmt: skip
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxgls {jaxgls.__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: bool = typer.Option(False, "--version", callback=_print_version, is_eager=True, help="Show the version."),
) -> None:
    """Learn how to guide local search for capacitated vehicle routing, and solve with what is learned."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, 1 for an invalid solution or a failure of the system, and 130 on Ctrl-C."""
    gc.set_threshold(50_000)  # importing and tracing make many objects and little garbage
    with warnings.catch_warnings():
        warnings.simplefilter("default", JaxglsWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            app(arguments, prog_name="jaxgls")
        except InputError as error:
            say(f"error: {error}")
            sys.exit(2)
        except OSError as error:
            say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
            sys.exit(1)
        except MemoryError as error:
            say(f"error: {error}" if "out of" in str(error) else "error: out of memory")
            sys.exit(1)
