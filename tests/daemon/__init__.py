"""Helpers for the tests of the plant daemon."""

from pathlib import Path
from textwrap import dedent

from twisted.internet.testing import MemoryReactorClock

from plcproto.daemon.plant import Plant


def write_config(test, text):
    """The path of a new configuration file, in a folder of its own."""
    path = Path(test.mktemp()).absolute() / "plant.toml"
    path.parent.mkdir(parents=True)
    path.write_text(dedent(text), encoding="utf-8")
    return path


def load(test, text, reactor=None, **more):
    """A checked plant that has opened nothing, by default on a fake reactor."""
    return Plant.load(write_config(test, text), reactor or MemoryReactorClock(), **more)


def start(test, text, reactor=None, **more):
    """A running plant, stopped when `test` ends."""
    plant = load(test, text, reactor, **more)
    plant.open()
    plant.startService()
    test.addCleanup(plant.stopService)
    return plant
