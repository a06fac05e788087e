"""The result of starting something that goes on."""

from collections.abc import Callable


class Handle:
    """Something that goes on until it is cancelled."""

    def __init__(self, stop: Callable[[], object]) -> None:
        self._stop: Callable[[], object] | None = stop

    @property
    def active(self) -> bool:
        return self._stop is not None

    def cancel(self) -> None:
        stop, self._stop = self._stop, None
        if stop is not None:
            stop()
