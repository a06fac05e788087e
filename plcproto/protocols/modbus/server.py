"""The answering end of a MODBUS/TCP connection."""

from collections.abc import Container, Mapping
from contextlib import suppress
from typing import Any

from attrs import evolve

from plcproto.errors import OptionError
from plcproto.framing.answering import AnsweringProtocol, Recipe, Reply
from plcproto.framing.codes import FieldError
from plcproto.framing.faults import Request
from plcproto.framing.layouts import Values
from plcproto.models.modbus import TABLES
from plcproto.protocols.modbus import frames
from plcproto.protocols.modbus.access import Access
from plcproto.protocols.modbus.addresses import TABLE_ADDRESS
from plcproto.protocols.modbus.assignment import Assignment
from plcproto.protocols.modbus.exception_codes import ExceptionCode, Refused, require
from plcproto.protocols.modbus.frames import DATA_AT, FUNCTION_AT, PROTOCOL_AT, UNIT_AT
from plcproto.protocols.modbus.options import find_profile
from plcproto.protocols.modbus.station import ModbusServerSettings, Station
from plcproto.protocols.modbus.wire import (
    CODE,
    COMMANDS,
    IDENTIFICATION,
    READS,
    Command,
    Diagnostic,
    Function,
)
from plcproto.services.serving import SimulatorFactory
from plcproto.settings import parse_setting, whole
from plcproto.simulator import Simulator
from plcproto.tags import Span
from plcproto.tags.grammar import tag_error
from plcproto.tags.packing import swap_bytes

_OWN_UNITS = (0, 0xFF)  # These name the server itself, where it is a gateway to other units.
_PLAIN_READS = frozenset(READS.values())
_BIT_READS = frozenset({READS["CO"], READS["DI"]})
_RESTART = bytes([Function.DIAGNOSTICS, 0, Diagnostic.RESTART])


def decode(frame: bytes, functions: Container[int]) -> tuple[Command, Values]:
    """The function and the fields of a request. Raises `Refused`."""
    function = frame[FUNCTION_AT]
    require(function in functions, ExceptionCode.FUNCTION)
    if function == Function.READ_DEVICE_IDENTIFICATION and len(frame) > DATA_AT:
        require(frame[DATA_AT] == IDENTIFICATION, ExceptionCode.FUNCTION)
    require(frames.frame_size(frame) == len(frame), ExceptionCode.VALUE)
    command = COMMANDS[function]
    try:
        return command, command.request.decode(frame, CODE, DATA_AT)
    except FieldError:
        raise Refused(ExceptionCode.VALUE) from None


def _recipe(frame: bytes, station: Station, access: Access, count: int) -> Recipe:
    """The answer to a plain read, whose header never changes but for the id."""
    in_bits = frame[FUNCTION_AT] in _BIT_READS
    size = CODE.bits_length(count) if in_bits else 2 * count
    header = frames.reply(frame, bytes([size]) + bytes(size))[PROTOCOL_AT:-size]
    read, spell = station.reader(access.reads), bytes if in_bits else swap_bytes
    diagnostics = station.diagnostics

    def recipe(frame: bytes) -> bytes:
        diagnostics.repeats += 1
        return frame[:PROTOCOL_AT] + header + spell(read())

    return recipe


class ModbusServerProtocol(AnsweringProtocol):
    factory: "ModbusServerFactory"

    max_frame = frames.MAX_FRAME
    frame_size = staticmethod(frames.frame_size)

    def answer(self, frame: bytes) -> Reply:
        if not frames.is_modbus(frame):
            return None
        station = self.factory._station(frame)
        if station is None:
            return frames.error_reply(frame, ExceptionCode.NO_RESPONSE)
        if station.diagnostics.listening:
            self._listen(frame, station)
            return None
        try:
            return self._carry_out(frame, station)
        except Refused as refusal:
            return self.refusal(frame, refusal.code)

    def without_id(self, data: bytes) -> bytes:
        return data[PROTOCOL_AT:]

    def describe(self, frame: bytes) -> Request:
        function, station = frame[FUNCTION_AT], self.factory._station(frame)
        request = Request(frame, f"{function:02d}")
        with suppress(Refused):
            command, values = decode(frame, COMMANDS)
            request = evolve(request, changes=command.changes(values))
            if station and (translate := station.translator.handlers.get(function)):
                request = evolve(request, spans=translate(values).spans)
        return request

    def refusal(self, frame: bytes, code: int) -> Reply:
        if station := self.factory._station(frame):
            station.diagnostics.note_reply(frame[FUNCTION_AT], code)
        return frames.error_reply(frame, code)

    def mangled(self, reply: bytes) -> bytes:
        """Another function code. With another id it would only look like somebody else's reply."""
        return reply[:FUNCTION_AT] + bytes([reply[FUNCTION_AT] ^ 0x40]) + reply[DATA_AT:]

    def _carry_out(self, frame: bytes, station: Station) -> Reply:
        command, request = decode(frame, station.handlers)
        step = station.handlers[command.function](request)
        if isinstance(step, Access) and command.function in _PLAIN_READS:
            step.check()
            return self.answer_as_ever(frame, _recipe(frame, station, step, request["count"]))
        reply = station.carry_out(step)
        if station.diagnostics.listening:
            self.factory.forget_recipes()  # They would go on answering.
            return None
        station.diagnostics.note_reply(command.function)
        return frames.reply(frame, command.reply.encode(reply, CODE, request))

    def _listen(self, frame: bytes, station: Station) -> None:
        """In listen-only mode nothing is answered, and only a restart is carried out."""
        if frame.startswith(_RESTART, FUNCTION_AT):
            with suppress(Refused):
                station.diagnostics.diagnostics(decode(frame, station.handlers)[1])
        station.diagnostics.note_silence()


class ModbusServerFactory(SimulatorFactory):
    """Serves `simulator` as its model's MODBUS/TCP port would, under every unit id.

    Args:
        units: Simulators by unit id, as behind a gateway. `simulator` then has only 0 and 255
            besides any given here, and other ids get exception 0B. ``assign`` is for the
            simulators that have its model.
    """

    protocol = ModbusServerProtocol
    settings_class = ModbusServerSettings
    settings: ModbusServerSettings
    highest_code = 0xFF
    other_plcs = {"units": lambda unit: parse_setting("unit", unit, whole(0, 0xFF))}  # noqa: RUF012
    read_only_code = ExceptionCode.FUNCTION

    def __init__(
        self, simulator: Simulator, *, units: Mapping[int, Simulator] | None = None, **settings: Any
    ) -> None:
        if not isinstance(units, Mapping | None) or not all(
            unit in range(0x100) and isinstance(behind, Simulator)
            for unit, behind in (units or {}).items()
        ):
            raise OptionError(f"units takes a Simulator for each id from 0 to 255, not {units!r}.")
        super().__init__(simulator, **settings)
        others = evolve(self.settings, assign=())
        try:
            stations = {
                each: Station(
                    each, self.settings if each.model.name == simulator.model.name else others
                )
                for each in {simulator, *(units or {}).values()}
            }
        except OptionError:
            self._on_reset.cancel()
            raise
        self._anyone = None if units else stations[simulator]
        served = {**dict.fromkeys(_OWN_UNITS, simulator), **(units or {})}
        self._stations = {unit: stations[each] for unit, each in served.items()}

    def _find_span(self, text: str) -> Span:
        """A MODBUS address that is no device of the model means the device assigned to it."""
        model = self.simulator.model
        if "HR" in model.devices.by_name or not TABLE_ADDRESS.match(text.upper()):
            return super()._find_span(text)
        wanted = TABLES.span(text)
        assignment = Assignment(find_profile(model.name), model.devices, self.settings.assign)
        spans = assignment.spans(wanted.device.name, wanted.first, wanted.points) or []
        if len(spans) != 1:
            raise tag_error(text, "it must lie within one row of the assignment")
        return spans[0]

    def _station(self, frame: bytes) -> Station | None:
        return self._anyone or self._stations.get(frame[UNIT_AT])
