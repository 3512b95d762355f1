"""One thread that waits on descriptors, timers and signals. asyncio would double our start-up time and memory."""

import contextlib
import heapq
import itertools
import os
import selectors
import signal
import time
from collections.abc import Callable, Iterator, Mapping

Callback = Callable[[], object]


class Loop:
    """Calls back until `stop`. Only `stop` may be called from another thread."""

    def __init__(self) -> None:
        self.stopped = False
        self._selector = selectors.DefaultSelector()
        self._files: dict[int, Callback] = {}  # epoll refuses regular files, which are always ready.
        self._timers: list[tuple[float, int, Callback]] = []
        self._order = itertools.count()
        self._handlers: Mapping[int, Callback] = {}
        self._woken, self._waker = os.pipe()
        os.set_blocking(self._waker, False)
        self.watch(self._woken, self._on_wake)

    def watch(self, fd: int, callback: Callback) -> None:
        """Call back whenever `fd` can be read, or has hung up."""
        try:
            self._selector.register(fd, selectors.EVENT_READ, callback)
        except PermissionError:
            self._files[fd] = callback

    def forget(self, fd: int) -> None:
        """Stop watching `fd`, before it is closed."""
        if not self._files.pop(fd, None):
            self._selector.unregister(fd)

    def later(self, seconds: float, callback: Callback) -> None:
        """Call back once."""
        heapq.heappush(self._timers, (time.monotonic() + seconds, next(self._order), callback))

    def every(self, seconds: float, callback: Callback) -> None:
        """Call back for good, with `seconds` between calls."""

        def repeat() -> None:
            callback()
            self.later(seconds, repeat)

        self.later(seconds, repeat)

    @contextlib.contextmanager
    def signals(self, handlers: Mapping[int, Callback]) -> Iterator[None]:
        """Handle signals between callbacks, never in the middle of a tick."""
        self._handlers = handlers
        wakeup = signal.set_wakeup_fd(self._waker, warn_on_full_buffer=False)
        previous = {number: signal.signal(number, lambda *_: None) for number in handlers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
            signal.set_wakeup_fd(wakeup)

    def clear(self, handlers: Mapping[int, Callback]) -> None:
        """Drop every timer, and from now on act only on these signals."""
        self._timers.clear()
        self._handlers = handlers

    def stop(self) -> None:
        """End `run` after this turn."""
        if not self.stopped:
            self.stopped = True
            os.write(self._waker, b"\0")

    def run(self) -> None:
        """Take turns until stopped."""
        while not self.stopped:
            self.turn(3600)

    def turn(self, longest: float) -> None:
        """Wait for something to do, and do it. Input comes before timers, so that a stall is not taken for silence."""
        if self._timers:
            longest = min(longest, self._timers[0][0] - time.monotonic())
        watched = self._selector.get_map()
        for key, _ in self._selector.select(0 if self._files else longest):
            if watched.get(key.fd) is key:  # An earlier callback may have closed it.
                key.data()
        for callback in list(self._files.values()):
            callback()
        now = time.monotonic()
        while self._timers and self._timers[0][0] <= now:
            heapq.heappop(self._timers)[2]()

    def close(self) -> None:
        """Release the loop's own descriptors."""
        self.stopped = True
        self._selector.close()
        os.close(self._woken)
        os.close(self._waker)

    def _on_wake(self) -> None:
        for number in os.read(self._woken, 256):
            if handler := self._handlers.get(number):
                handler()
