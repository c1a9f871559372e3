"""Ctrl-C as a request to finish."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

EXIT_CODE = 130


@contextmanager
def stopping_on_interrupt(stop: threading.Event) -> Iterator[None]:
    """The first Ctrl-C sets `stop`; a second ends the process at once."""

    def on_interrupt(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def exit_interrupted() -> NoReturn:
    from jaxgls.solving.crew import COMPILER_THREAD

    if any(thread.name.startswith(COMPILER_THREAD) for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(EXIT_CODE)  # Python would wait for the compiler
    raise typer.Exit(EXIT_CODE)
