"""The fixed buffer's procedure, for both roles: ``60 00``, a count of words, the words; ``E0``."""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

from attrs import frozen
from twisted.internet.defer import Deferred, succeed

from plcproto.client.inbox import Inbox, Send
from plcproto.errors import RequestRejected, TagError
from plcproto.framing.codes import Code, FieldError, NotHex
from plcproto.framing.questions import Question

T = TypeVar("T")

MESSAGE = 0x60
ACKNOWLEDGEMENT = 0xE0


class EndCode(IntEnum):
    DONE = 0x00
    SUBHEADER = 0x50
    COUNT = 0x52
    NOT_HEX = 0x54
    LOCKED = 0x63
    WRONG_CONNECTION = 0xA0
    TOO_SHORT = 0xA1
    NOT_PROCESSED = 0xA2


_MEANINGS: dict[int, str] = {
    EndCode.SUBHEADER: "the port has no fixed buffer; check its open settings and its code",
    EndCode.COUNT: "the number of words is not allowed; give the PLC's model, or send fewer",
    EndCode.NOT_HEX: "the port is set to ASCII and the text is not hexadecimal; check the code",
    EndCode.LOCKED: "the port is locked; exempt it from the remote password, or unlock it by SLMP",
    EndCode.WRONG_CONNECTION: "this connection takes no such message; check its open settings",
    EndCode.TOO_SHORT: "the frame is too short; check the code",
    EndCode.NOT_PROCESSED: "the receiver could not process it; see the receiver's log",
}


def message_size(seen: bytes, code: Code) -> int | None:
    header = 4 * code.scale
    if len(seen) < header:
        return None
    try:
        return header + 2 * code.scale * code.read_number(seen[header // 2 : header])
    except NotHex:
        return len(seen)  # Nothing tells where it ends, so it takes all that has come with it.


@frozen
class _Sending(Question[None]):
    data: bytes
    code: Code
    changes = True

    def frame(self, ident: int) -> bytes:
        return self.data

    def read_reply(self, frame: bytes) -> None:
        scale = self.code.scale
        if len(frame) != 2 * scale or self.code.read_number(frame[:scale]) != ACKNOWLEDGEMENT:
            raise FieldError("it is not an acknowledgement")
        if end := self.code.read_number(frame[scale:]):
            meaning = _MEANINGS.get(end, "see the manual of the Ethernet module")
            raise RequestRejected(
                f"The message was refused with end code {end:02X}: {meaning}.", end
            )


@frozen
class Procedure:
    """A `Carrier`, in one code, for messages of at most `largest` bytes."""

    code: Code
    largest: int
    unit = 2

    def check_size(self, size: int) -> None:
        if size % 2:
            raise TagError(f"A message with procedure is whole words, and {size} bytes are not.")
        if not 0 < size <= self.largest:
            raise TagError(
                f"A message in {self.code.name} code has 1 to {self.largest // 2} words,"
                f" not {size // 2}."
            )

    def question(self, message: bytes) -> Question[None]:
        self.check_size(len(message))
        count = self.code.write_number(len(message) // 2, 2)
        return _Sending(self._subheader + count + self.code.write_words(message), self.code)

    def receive(
        self, frame: bytes, inbox: Inbox, source: str, send_back: Send, then: Callable[[bytes], T]
    ) -> Deferred[T]:
        """Give `then` the reply to `frame`, once the application has taken its message."""
        message = self._read(frame)
        if isinstance(message, EndCode):
            return succeed(then(self._reply(message)))

        def answer(taken: bool) -> T:
            return then(self._reply(EndCode.DONE if taken else EndCode.NOT_PROCESSED))

        return inbox.offer(message, source, send_back, answer)

    def _read(self, frame: bytes) -> bytes | EndCode:
        code, scale = self.code, self.code.scale
        if not frame.startswith(self._subheader):
            return EndCode.SUBHEADER
        try:
            size = 2 * code.read_number(frame[2 * scale : 4 * scale])
            if not 0 < size <= self.largest or len(frame) != (4 + size) * scale:
                return EndCode.COUNT
            return code.read_words(frame[4 * scale :])
        except NotHex:
            return EndCode.NOT_HEX

    @property
    def _subheader(self) -> bytes:
        return self.code.write_number(MESSAGE, 1) + self.code.write_number(0, 1)

    def _reply(self, end: EndCode) -> bytes:
        return self.code.write_number(ACKNOWLEDGEMENT, 1) + self.code.write_number(end, 1)
