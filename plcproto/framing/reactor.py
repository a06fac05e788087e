"""The one place that imports Twisted's global reactor, which installs it."""

from typing import Any


def default_reactor() -> Any:
    from twisted.internet import reactor

    return reactor
