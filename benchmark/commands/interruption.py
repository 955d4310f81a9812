"""How the commands answer Ctrl-C."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..pool.lifetime import handling
from .options import console


@contextmanager
def resumable() -> Iterator[None]:
    """Tell a user who interrupts this block that no finished work is lost."""
    try:
        yield
    except KeyboardInterrupt:
        console.print("Interrupted. Finished runs are stored, and the same command resumes.")
        raise


@contextmanager
def quiet_interruption() -> Iterator[None]:
    """Exit without a traceback after Ctrl-C, even if a library's import turns it into another error."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    was_pressed = False

    def interrupt(*_: object) -> None:
        nonlocal was_pressed
        was_pressed = True
        raise KeyboardInterrupt

    try:
        with handling(signal.SIGINT, interrupt):
            yield
    except (Exception, KeyboardInterrupt):
        if was_pressed:
            sys.exit(130)
        raise
