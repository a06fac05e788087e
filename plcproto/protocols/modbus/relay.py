"""Many MODBUS clients on one connection to a device."""

from twisted.internet.defer import Deferred

from plcproto.errors import ConnectionFailed, MalformedReply, PLCError
from plcproto.framing.answering import Reply
from plcproto.framing.questions import Question
from plcproto.protocols.modbus import frames
from plcproto.protocols.modbus.exception_codes import ExceptionCode, Refused
from plcproto.protocols.modbus.frames import EXCEPTION, FUNCTION_AT, PROTOCOL_AT, UNIT_AT
from plcproto.protocols.modbus.server import decode
from plcproto.protocols.modbus.wire import COMMANDS, Diagnostic, Function
from plcproto.services.sharing import SharingFactory, SharingProtocol

_OWN_UNIT = 0xFF
_LISTEN_ONLY = bytes([Function.DIAGNOSTICS, 0, Diagnostic.LISTEN_ONLY])
_KNOWN_DIAGNOSTICS = frozenset(Diagnostic)


class _Relayed(Question[bytes]):
    """Any function. Its result is the reply's PDU, which may be an exception."""

    def __init__(self, unit: int, frame: bytes) -> None:
        self.changes = _changes(frame)
        self._unit, self._function = unit, frame[FUNCTION_AT]
        self._rest = frames.after_id(unit, frame[FUNCTION_AT:])

    def frame(self, ident: int) -> bytes:
        return ident.to_bytes(2, "big") + self._rest

    def read_reply(self, frame: bytes) -> bytes:
        if (frame[UNIT_AT], frame[FUNCTION_AT] & ~EXCEPTION) != (self._unit, self._function):
            raise MalformedReply("its unit or its function is not the request's")
        return frame[FUNCTION_AT:]


def _changes(frame: bytes) -> bool:
    try:
        command, request = decode(frame, COMMANDS)
    except Refused:
        return True
    is_known = request.get("subfunction", Diagnostic.ECHO) in _KNOWN_DIAGNOSTICS
    return command.changes(request) or not is_known


class ModbusSharingProtocol(SharingProtocol):
    """What the relay and the gateway have in common."""

    max_frame = frames.MAX_FRAME
    frame_size = staticmethod(frames.frame_size)

    def refusal(self, frame: bytes, code: int) -> Reply:
        return frames.error_reply(frame, code)

    def failed(self, frame: bytes, error: PLCError) -> Reply:
        """0A promises that nothing has changed; after 0B, something may have."""
        is_untouched = not (error.outcome_unknown or error.written)
        if isinstance(error, ConnectionFailed) and is_untouched:
            return self.refusal(frame, ExceptionCode.NO_PATH)
        return self.refusal(frame, ExceptionCode.NO_RESPONSE)


class ModbusRelayProtocol(ModbusSharingProtocol):
    def answer(self, frame: bytes) -> Reply | Deferred[Reply]:
        if not frames.is_modbus(frame):
            return None
        if frames.frame_size(frame) != len(frame):
            return self.refusal(frame, ExceptionCode.VALUE)
        # Listen-only mode would silence the device for every client.
        if frame[FUNCTION_AT] & EXCEPTION or frame.startswith(_LISTEN_ONLY, FUNCTION_AT):
            return self.refusal(frame, ExceptionCode.FUNCTION)
        unit, own = frame[UNIT_AT], self.factory.upstream.client._options.unit  # type: ignore[attr-defined]
        question = _Relayed(own if unit == _OWN_UNIT else unit, frame)
        return self.forward(
            frame, question, lambda pdu: frame[:PROTOCOL_AT] + frames.after_id(unit, pdu)
        )


class ModbusRelayFactory(SharingFactory):
    protocol = ModbusRelayProtocol
    read_only_code = ExceptionCode.FUNCTION
