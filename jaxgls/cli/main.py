"""The `jaxgls` command, and how its failures end."""

import atexit
import gc
import re
import sys
import warnings
from functools import cache

import typer

import jaxgls
from jaxgls.base.errors import InputError, JaxglsWarning
from jaxgls.base.functions import culprits
from jaxgls.cli import doctor, instances, rules, solving, studies, training, tuning
from jaxgls.cli.display import say
from jaxgls.cli.interrupts import interruptible
from jaxgls.cli.outlets import lasting_outlets

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    solving.solve, instances.check, instances.convert, instances.generate, training.train, rules.compare,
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


@cache
def flags_by_command() -> dict[str, set[str]]:
    commands = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    return {
        name: {flag for option in command.params for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-"}
        for name, command in commands.items()
    }


def for_command(message: str, command: str) -> str:
    """Without advice that it cannot follow. The library knows no commands, and gives advice after a semicolon."""
    flags = flags_by_command()
    lacking = set().union(*flags.values()) - flags.get(command, set())
    cause, *advice = message.split("; ")
    return "; ".join([cause, *(part for part in advice if lacking.isdisjoint(re.findall(r"(?<!\S)--[a-z-]+", part)))])


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, 1 for an invalid solution or a failure of the system, and 128 plus a signal."""
    gc.set_threshold(50_000)  # importing and tracing make many objects and little garbage
    atexit.register(gc.freeze)  # or Python would look through them all for garbage as it exits
    command = next(iter(sys.argv[1:] if arguments is None else arguments), "")

    def fail(code: int, message: object) -> None:
        with lasting_outlets():
            say(for_command(f"error: {message}", command))
        sys.exit(code)

    with warnings.catch_warnings():
        warnings.simplefilter("default", JaxglsWarning)
        warnings.showwarning = lambda message, *_, **__: say(for_command(f"warning: {message}", command))
        try:
            with lasting_outlets(), interruptible():
                app(arguments, prog_name="jaxgls")
        except InputError as error:
            fail(2, error)
        except OSError as error:
            fail(1, f"{error.filename}: {error.strerror}" if error.filename else error)
        except MemoryError as error:
            fail(1, error if "out of" in str(error) else "out of memory")
        except Exception as error:
            if not culprits(error):
                raise
            fail(2, f"{type(error).__name__}: {error}, {error.__notes__[-1]}")
