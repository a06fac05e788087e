"""An Ethernet module's port, on which a frame's first byte (its subheader) chooses the service.

1E commands, the fixed buffer and the random access buffer share this framing, and one port
serves all of them that its model has. A reply's subheader is the request's with bit 7 set.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection
from pkgutil import resolve_name
from typing import Any, ClassVar

from attrs import frozen
from twisted.internet.defer import Deferred

from plcproto.errors import OptionError
from plcproto.framing.answering import Reply
from plcproto.framing.codes import ASCII, BINARY, CODES, Code
from plcproto.framing.duplex import DuplexProtocol
from plcproto.framing.faults import Request
from plcproto.models.module_ports import PORTS
from plcproto.services.messages import MessageServerFactory, MessageServerSettings
from plcproto.settings import one_of, option
from plcproto.simulator import Simulator

REPLY_BIT = 0x80
UNKNOWN_SUBHEADER = 0x50
ACKNOWLEDGEMENT = 0xE0

_SERVICES = {
    "mc1e": "plcproto.protocols.mc1e.server:MC1EService",
    "fixed-buffer": "plcproto.protocols.buffer.fixed:FixedBufferService",
    "random-buffer": "plcproto.protocols.buffer.random_access:RandomBufferService",
}
_HEX_DIGITS = frozenset(b"0123456789ABCDEFabcdef")


def short_reply(subheader: int, end_code: int, code: Code) -> bytes:
    """The start of every reply, and the whole of most."""
    return code.write_number(subheader | REPLY_BIT, 1) + code.write_number(end_code, 1)


class Service(ABC):
    """One of a port's services. There is one for each factory.

    Attributes:
        subheaders: Those that it answers on this model.
    """

    subheaders: Collection[int]

    def __init__(self, factory: "ModuleFactory") -> None:
        self.factory = factory

    @abstractmethod
    def frame_size(self, seen: bytes, subheader: int, code: Code) -> int | None: ...

    @abstractmethod
    def answer(
        self, connection: "ModuleProtocol", frame: bytes, subheader: int, code: Code
    ) -> Reply | Deferred[Reply]: ...

    @abstractmethod
    def describe(self, frame: bytes, subheader: int, code: Code) -> Request: ...


class ModuleProtocol(DuplexProtocol):
    """One connection to such a port.

    Attributes:
        code: The port's code or, on a port that takes both, that of the peer's latest request.
    """

    factory: "ModuleFactory"

    def connectionMade(self) -> None:
        self.code = self.factory.code or BINARY
        super().connectionMade()

    def frame_size(self, seen: bytes) -> int | None:
        if len(seen) < 2:
            return None
        subheader, code = self._subheader(seen)
        if self.is_reply(seen):
            return 2 * code.scale
        service = self.factory.services.get(subheader)
        # Nothing tells where an unknown frame ends, so it takes all that has come with it.
        return (
            min(len(seen), self.max_frame)
            if service is None
            else service.frame_size(seen, subheader, code)
        )

    def is_reply(self, seen: bytes) -> bool:
        return len(seen) >= 2 and self._subheader(seen)[0] == ACKNOWLEDGEMENT

    def answer(self, frame: bytes) -> Reply | Deferred[Reply]:
        subheader, code = self._subheader(frame)
        service = self.factory.services.get(subheader)
        if service is None:
            return self.refusal(frame, UNKNOWN_SUBHEADER)
        self.code = code
        return service.answer(self, frame, subheader, code)

    def describe(self, frame: bytes) -> Request:
        subheader, code = self._subheader(frame)
        service = self.factory.services.get(subheader)
        return service.describe(frame, subheader, code) if service else Request(frame)

    def refusal(self, frame: bytes, code: int) -> Reply:
        subheader, spelling = self._subheader(frame)
        return short_reply(max(subheader, 0), code, spelling)

    def _subheader(self, seen: bytes) -> tuple[int, Code]:
        """The subheader, or -1 if it is not a number, and the code that it is in."""
        is_digits = seen[0] in _HEX_DIGITS and seen[1] in _HEX_DIGITS
        # No binary subheader is a digit but 39, with which no ASCII subheader begins.
        code = self.factory.code or (ASCII if is_digits and seen[0] != 0x39 else BINARY)
        if not code.is_text:
            return seen[0], code
        return (int(seen[:2], 16) if is_digits else -1), code


@frozen(kw_only=True)
class ModuleSettings(MessageServerSettings):
    code: str = option(
        "auto", one_of("auto", "binary", "ascii"), "binary or ascii, as on a PLC; or auto for both."
    )


class ModuleFactory(MessageServerFactory):
    """A subclass names the `service` that it is there for; the model may bring others."""

    protocol = ModuleProtocol
    settings_class = ModuleSettings
    settings: ModuleSettings
    highest_code = 0xFF
    service: ClassVar[str]

    def __init__(self, simulator: Simulator, **settings: Any) -> None:
        names = PORTS.get(simulator.model.name, ())
        if self.service not in names:
            able = ", ".join(model for model, offered in PORTS.items() if self.service in offered)
            raise OptionError(
                f"Model {simulator.model.name} does not speak this protocol; {able} do."
            )
        super().__init__(simulator, **settings)
        self.code = CODES.get(self.settings.code)
        self.services: dict[int, Service] = {}
        for name in names:
            service = resolve_name(_SERVICES[name])(self)
            self.services |= dict.fromkeys(service.subheaders, service)
