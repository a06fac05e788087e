"""The PC's side: the text of a command mail, and what its answer says."""

from collections.abc import Callable
from typing import Any, Self

from plcproto.errors import MalformedReply, TagError
from plcproto.framing.codes import FieldError
from plcproto.framing.layouts import Values
from plcproto.framing.questions import nothing
from plcproto.models import find_model
from plcproto.protocols.mail import wire
from plcproto.protocols.slmp.addresses import DEVICE_CODES, IQ_R_ONLY, QL
from plcproto.protocols.slmp.options import dialect_of, find_profile
from plcproto.protocols.slmp.requests import Request
from plcproto.protocols.slmp.session import address_of
from plcproto.protocols.slmp.wire import Op, subcommand
from plcproto.tags import Location, Value, ValueFormat


class MailCommand:
    """One read or write of one tag. Make it with `read` or `write`.

    Attributes:
        text: The body of the mail to send.
    """

    def __init__(
        self, op: Op, location: Location, data: bytes, result: Callable[[Values], Any], model: str
    ) -> None:
        span, form, tag = location.span, wire.FORMAT, location.tag
        dialect = dialect_of(find_profile(model), None, None)
        name, in_bits = span.device.name, location.type.width == 1
        if location.is_part_of_a_word or (span.size % 16 and not in_bits):
            raise TagError(f"{tag}: a mail carries whole words, or the points of a bit device.")
        if (
            name not in DEVICE_CODES
            or name in IQ_R_ONLY
            or span.first >= dialect.addresses[QL].ceiling(name, form.code)
        ):
            raise TagError(f"{tag}: a mail cannot name this address.")
        count = span.size if in_bits else span.size // 16
        if count > 0xFFFF:
            raise TagError(f"{tag}: it is too long for one mail.")
        command = dialect.commands[op, subcommand(QL, in_bits)]
        values = {"head": address_of(span), "count": count, "data": data}
        encoded = command.request.encode(values, form.code)
        if form.request_data_at + len(encoded) > wire.MAX_COMMAND:
            raise TagError(f"{tag}: it is too long for one mail.")
        rest = form.request_rest(form.own_route, 0, op, command.subcommand, encoded)
        self._request = Request(form, rest, command, values, result)
        self.text = wire.write_command(self._request.frame(0))

    @classmethod
    def read(cls, tag: str, *, model: str = "l") -> Self:
        location = find_model(model).devices.locate(tag)
        decode = location.decoder(ValueFormat())
        return cls(Op.BATCH_READ, location, b"", lambda reply: decode(reply["data"]), model)

    @classmethod
    def write(cls, tag: str, value: Value, *, model: str = "l") -> Self:
        location = find_model(model).devices.locate(tag)
        return cls(Op.BATCH_WRITE, location, location.encode(value, ValueFormat()), nothing, model)

    def result(self, answer: str) -> Any:
        """The value read, or None for a write. Raises `RequestRejected` or `MalformedReply`."""
        frame = wire.read_answer(answer)
        try:
            return self._request.read_reply(frame)
        except (FieldError, MalformedReply) as error:
            raise MalformedReply(f"The answer does not fit the command: {error}.") from None
