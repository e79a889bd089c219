"""Time and chance, in one place so that a simulation can stand in for them."""

import contextlib
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator


class Clock:
    def now(self) -> float:
        """Seconds that only go forwards, and where the system allows, also while the machine sleeps."""
        if sys.platform == "linux":
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def up_to(self, seconds: float) -> float:
        """A random time, so that those who wait do not all come back together."""
        return random.SystemRandom().uniform(0, seconds)

    def token(self) -> str:
        return os.urandom(8).hex()

    @contextlib.contextmanager
    def repeating(self, seconds: float, action: Callable[[], None]) -> Iterator[None]:
        """Call `action` at intervals, beside the block. It does not run beyond the block's end."""
        ended = threading.Event()

        def repeat() -> None:
            while not ended.wait(seconds):
                action()

        thread = threading.Thread(target=repeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
