"""What a client knows of its PLC, and the requests that it builds from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

from twisted.internet.defer import Deferred

from plcproto.errors import RequestRejected
from plcproto.framing.layouts import Known, Values
from plcproto.framing.questions import Question, nothing
from plcproto.framing.queue import RequestQueue
from plcproto.protocols.mewtocol import wire
from plcproto.protocols.mewtocol.addresses import Contact, Extent, contact_of, extent_of
from plcproto.protocols.mewtocol.frames import MAX_WORDS
from plcproto.protocols.mewtocol.options import MewtocolDATOptions, MewtocolOptions, find_profile
from plcproto.protocols.mewtocol.requests import Line, Request
from plcproto.protocols.mewtocol.wire import Command
from plcproto.tags import Span
from plcproto.tags.arguments import check_count, check_plain
from plcproto.tags.grammar import tag_error

T = TypeVar("T")


class BaseSession(ABC):
    """The part that COM and DAT share. With no model it takes the FP2's, which has every area."""

    most_words: int  # In one command.

    def __init__(self, queue: RequestQueue, options: MewtocolDATOptions) -> None:
        self.queue = queue
        self.options = options
        self.model = find_profile(options.model or "fp2").model

    @abstractmethod
    def request(
        self, command: Command, values: Known, result: Callable[[Values], T]
    ) -> Question[T]: ...

    def ask(self, command: Command, values: Known, result: Callable[[Values], T]) -> Deferred[T]:
        return self.queue.ask(self.request(command, values, result))

    def contact(self, command: Command, address: str) -> Contact:
        contact = contact_of(self._span(address))
        if not command.names(contact):
            raise tag_error(address, f"command {command.name} cannot name this contact")
        return contact

    def extent(self, command: Command, address: str, count: int, most: int = 0) -> Extent:
        span = self._span(address)
        if span.start % 16:
            raise tag_error(address, "a word of contacts begins at a multiple of 16")
        extent = extent_of(span)._replace(
            words=check_count(address, count, most or self.most_words)
        )
        if not command.names(extent):
            raise tag_error(address, f"command {command.name} cannot name these words")
        return extent

    def _span(self, address: str) -> Span:
        check_plain([address])
        return self.model.devices.locate(address).span


class Session(BaseSession):
    """Lasts across connections."""

    most_words = MAX_WORDS

    def __init__(self, queue: RequestQueue, options: MewtocolOptions) -> None:
        super().__init__(queue, options)
        self.line = Line(options)
        self.monitored_contacts = 0

    def request(
        self, command: Command, values: Known, result: Callable[[Values], T]
    ) -> Question[T]:
        data = command.request.encode(values, wire.COM)
        return Request(self.line, command, data, values, result)

    def try_header(self, turn: int) -> Deferred[None]:
        """Read DT0, to learn which header the unit takes. A refusal of DT0 tells as much."""
        question = self.request(wire.RD, {"extent": Extent("DT", 0, 1)}, nothing)
        return self.queue.ask(question, turn).addErrback(
            lambda failure: failure.trap(RequestRejected) and None
        )


def contact_values(contacts: Sequence[Contact]) -> Values:
    return {"count": len(contacts), "contacts": contacts}


def setting_values(settings: Sequence[tuple[Contact, bytes]]) -> Values:
    listed = [{"contact": contact, "data": data} for contact, data in settings]
    return {"count": len(listed), "settings": listed}
