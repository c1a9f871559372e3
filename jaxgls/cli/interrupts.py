"""Ctrl-C, a scheduler's SIGTERM and a lost terminal, as requests to finish."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxgls.xla.runtime import COMPILER_THREAD

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")  # schedulers warn with the last three
SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def _on_first_signal(react: Callable[[], None], even_if_ignored: int | None = None) -> Iterator[None]:
    """The command then ends with the signal's exit code. Of later ones only Ctrl-C counts: it quits at once."""
    received: list[int] = []

    def handle(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:  # `timeout` sends its signal twice
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            react()

    with ExitStack() as stack:
        for number in SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if number == even_if_ignored or signal.getsignal(number) != signal.SIG_IGN:  # as under `nohup`
                stack.callback(signal.signal, number, signal.signal(number, handle) or signal.SIG_DFL)
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            if not received:
                raise
    if received:
        _exit(128 + received[0])


@contextmanager
def interruptible() -> Iterator[None]:
    """Each of the signals raises `KeyboardInterrupt`."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    with _on_first_signal(interrupt):
        yield


@contextmanager
def stopping_on_interrupt(stop: threading.Event) -> Iterator[None]:
    """Each of the signals sets `stop`, and lets the block finish."""
    with _on_first_signal(stop.set, signal.SIGINT):
        yield


def _exit(code: int) -> None:
    if any(thread.name.startswith(COMPILER_THREAD) for thread in threading.enumerate()):
        sys.stdout.flush()
        os._exit(code)  # Python would wait for the compiler
    sys.exit(code)
