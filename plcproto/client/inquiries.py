"""Asking the PLC once for what several calls need to know."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure


class Inquiry:
    """One request serves all who ask meanwhile. A caller that cancels leaves it to the others."""

    def __init__(self) -> None:
        self._waiting: list[Deferred[None]] = []

    def join(self, ask: Callable[[], Deferred[Any]]) -> Deferred[None]:
        """Wait for the request that is under way, or else for the one that `ask` makes."""
        waiter: Deferred[None] = Deferred(lambda _: None)
        self._waiting.append(waiter)
        if len(self._waiting) == 1:
            ask().addBoth(self._ended)
        return waiter

    def _ended(self, outcome: object) -> None:
        error = outcome.value if isinstance(outcome, Failure) else None
        waiting, self._waiting = self._waiting, []
        for waiter in waiting:
            if not waiter.called:
                waiter.callback(None) if error is None else waiter.errback(error)
