"""Waiting on the real reactor."""

from twisted.internet import reactor
from twisted.internet.task import deferLater


async def until(condition, seconds=20):
    deadline = reactor.seconds() + seconds
    while not condition():
        if reactor.seconds() > deadline:
            raise AssertionError("The condition never held.")
        await deferLater(reactor, 0.001)
