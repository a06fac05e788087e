"""A simulator from the words on a command line, and its scan program as a service."""

import runpy
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

from twisted.application.service import Service

from plcproto.errors import OptionError
from plcproto.settings import parse_setting, seconds
from plcproto.simulator import Handle, Memory, Simulator
from plcproto.simulator.cpu import check_program


def load_program(name: str) -> Callable[[Memory], object]:
    """The function that ``file.py:function`` or ``package.module:function`` names."""
    where, _, function = name.rpartition(":")
    if not where:
        raise OptionError(f"Name a program as file.py:function or module:function, not {name!r}.")
    try:
        found: Any = (
            runpy.run_path(where)[function] if where.endswith(".py") else resolve_name(name)
        )
    except Exception as error:
        reason = f"it has no {function}" if error.args == (function,) else error
        raise OptionError(f"Cannot load the program {name}: {reason}.") from None
    check_program(found)
    return found  # type: ignore[no-any-return]


class ScanProgram(Service):
    def __init__(self, simulator: Simulator, name: str, every: object, clock: Any) -> None:
        self._simulator = simulator
        self._program = load_program(name)
        self._every = parse_setting("scan", every, seconds)
        self._clock = clock
        self._scanning = Handle(lambda: None)

    def startService(self) -> None:
        super().startService()
        self._scanning = self._simulator.start_program(self._program, self._every, self._clock)

    def stopService(self) -> None:
        super().stopService()
        self._scanning.cancel()
