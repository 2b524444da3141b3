"""Keeps Ctrl-C out of code that cannot survive it."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def interrupt_put_off() -> Iterator[None]:
    """A first Ctrl-C waits until the end of the block, which must be short. A second does not.

    One that arrives just after a Future has taken its lock leaves that held. The thread that would
    finish the Future then waits for ever, and so does the pool's shutdown.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    process, waiting = os.getpid(), list[tuple[Any, ...]]()

    def put_off(*arguments: Any) -> None:
        if waiting or os.getpid() != process:  # a pool may fork its workers within the block
            waiting.clear()
            handler(*arguments)
        else:
            waiting.append(arguments)

    try:
        signal.signal(signal.SIGINT, put_off)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if waiting:
            handler(*waiting.pop())
