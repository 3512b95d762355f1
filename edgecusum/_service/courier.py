"""A thread that carries one output's events to it in order, and keeps trying while the output fails."""

import json
import threading
import time
from collections.abc import Callable

from edgecusum._service.situation import Fields, Situation
from edgecusum._service.store import Store
from protocol.host.errors import Error

_LONGEST_RETRY = 30.0


class Output:
    """Somewhere that events go. `name` names its queue, from one start to the next."""

    name: str

    def takes(self, kind: str) -> bool:
        """Whether this kind of event is for it."""
        return kind != "summary"

    def start(self, situation: Callable[[], Situation]) -> None:
        """Called once, before any event, with a way to see what stands."""

    def deliver(self, event: Fields) -> None:
        """Return once the event has arrived. It may take any time; an Error has it tried again."""
        raise NotImplementedError

    def refresh(self) -> None:
        """What stands has changed with no event. It must not wait."""

    def close(self) -> None:
        """Let go, quickly. A `deliver` may still be under way."""


class Courier:
    """`progress` is when it last delivered an event, and `failing` whether its last try failed."""

    def __init__(self, output: Output, store: Store, warn: Callable[[str], None]) -> None:
        self.output = output
        self.progress = 0.0
        self.failing = False
        self._store = store
        self._warn = warn
        self._work = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._carry, name=output.name, daemon=True).start()

    def waiting(self) -> int:
        """How many events are not yet delivered."""
        return self._store.queued(self.output.name)

    def wake(self) -> None:
        """There may be new events in the store."""
        self._work.set()

    def close(self) -> None:
        """Stop. What is undelivered stays in the store."""
        self._closed.set()
        self._work.set()
        self.output.close()

    def _carry(self) -> None:
        name = self.output.name
        retry = 0.5
        while not self._closed.is_set():
            self._work.clear()
            if not (first := self._store.first(name)):
                if not self._closed.is_set():
                    self._work.wait()
                continue
            try:
                self.output.deliver(json.loads(first[1]))
            except Exception as error:  # Whatever a library raises, this thread must live on.
                if not self.failing and not self._closed.is_set():
                    cause = error if isinstance(error, Error) else f"the {name} output failed: {error!r}"
                    self._warn(f"{cause}; its events wait, and are tried again")
                self.failing = True
                self._closed.wait(retry)
                retry = min(2 * retry, _LONGEST_RETRY)
            else:
                self._store.remove(name, first[0])
                self.progress, self.failing, retry = time.monotonic(), False, 0.5
