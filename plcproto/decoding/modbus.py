"""MODBUS/TCP frames."""

from plcproto.decoding.explainer import Explainer
from plcproto.decoding.sheets import Asked, Sheet, names_of
from plcproto.protocols.modbus import frames
from plcproto.protocols.modbus.exception_codes import explain
from plcproto.protocols.modbus.wire import CODE, COMMANDS, READS, Function

_NAMES = names_of(Function)
_SIZED_BY_REQUEST = {*READS.values(), Function.READ_WRITE_REGISTERS}


def _name(function: int) -> str:
    name = _NAMES.get(function & ~frames.EXCEPTION, "unknown")
    return f"refusal of {name}" if function & frames.EXCEPTION else name


class Modbus(Explainer):
    def claims(self, frame: bytes) -> bool:
        length = CODE.read_number(frame[frames.UNIT_AT - 2 : frames.UNIT_AT])
        return frames.is_modbus(frame) and 1 < length < frames.MAX_FRAME

    def is_reply(self, frame: bytes) -> bool | None:
        return CODE.read_number(frame[frames.FUNCTION_AT :][:1]) >= frames.EXCEPTION or None

    def size(self, seen: bytes, asked: Asked | None) -> int | None:
        return frames.frame_size(seen)

    def ident(self, frame: bytes) -> bytes:
        return frame[: frames.PROTOCOL_AT]

    def request(self, sheet: Sheet) -> Asked | None:
        function = self._header(sheet)
        if function not in COMMANDS:
            sheet.object_to(frames.FUNCTION_AT, f"function {function} is not known")
            return None
        sheet.headline.append(_NAMES[function])
        command = COMMANDS[function]
        return Asked(command.reply, sheet.read(command.request, headline=True))

    def reply(self, sheet: Sheet, asked: Asked | None) -> None:
        function = self._header(sheet)
        if function & frames.EXCEPTION:
            sheet.end_code("exception", 1, explain, done=-1)
            return
        if function not in COMMANDS:
            sheet.object_to(frames.FUNCTION_AT, f"function {function} is not known")
            return
        layout, size = COMMANDS[function].reply, max(sheet.left - 1, 0)
        if asked and asked.reply is not layout:
            sheet.object_to(frames.FUNCTION_AT, "this is not the request's function")
            asked = None
        sheet.headline.append("done")
        is_bits = function in (READS["CO"], READS["DI"])
        known = {"count": size * 8 if is_bits else size // 2}
        sheet.read_reply(asked or Asked(layout, known if function in _SIZED_BY_REQUEST else {}))

    def _header(self, sheet: Sheet) -> int:
        sheet.cursor.code = CODE
        sheet.number("transaction", 2)
        if sheet.number("protocol", 2):
            sheet.object_to(frames.PROTOCOL_AT, "the protocol id is not 0")
        sheet.length(2)
        sheet.number("unit", 1)
        return sheet.number("function", 1, _name)
