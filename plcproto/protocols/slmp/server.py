"""The answering end of an SLMP connection."""

from contextlib import suppress
from functools import cache
from typing import Any, ClassVar, NamedTuple

from attrs import frozen
from twisted.logger import Logger

from plcproto.errors import OptionError
from plcproto.framing.answering import AnsweringProtocol, Recipe, Reply
from plcproto.framing.codes import FieldError, NotABit, NotHex, Truncated, WrongDataLength
from plcproto.framing.datagrams import DatagramTransport
from plcproto.framing.faults import Request
from plcproto.framing.layouts import Values
from plcproto.models.slmp import Cause, Limits, Profile
from plcproto.protocols.slmp.addresses import IQ_R, QL, UnknownDevice
from plcproto.protocols.slmp.frames import (
    FORMATS,
    OWN_STATION,
    REQUEST_FORMATS,
    FrameFormat,
    request_size,
)
from plcproto.protocols.slmp.locks import UDP_IDLE_LIMIT, Lock
from plcproto.protocols.slmp.options import dialect_of, find_profile
from plcproto.protocols.slmp.station import Handler, Read, Refused, Station
from plcproto.protocols.slmp.wire import PASSWORD_OPS, Command
from plcproto.services.serving import ServerSettings, SimulatorFactory
from plcproto.settings import one_of, option, secret_option
from plcproto.simulator import Simulator
from plcproto.simulator.passwords import RemotePassword

log = Logger()

_CAUSES: dict[type[FieldError], Cause] = {
    Truncated: Cause.TOO_SHORT,
    WrongDataLength: Cause.DATA_LENGTH,
    NotHex: Cause.NOT_HEX,
    NotABit: Cause.BIT_VALUE,
    UnknownDevice: Cause.DEVICE,
}


@frozen(kw_only=True)
class SLMPServerSettings(ServerSettings):
    code: str = option(
        "auto", one_of("auto", "binary", "ascii"), "binary or ascii, as on a PLC; or auto for both."
    )
    remote_password: str | None = secret_option("Lock each connection until it gives this.")
    xy_radix: int | None = option(None, one_of(8, 16), "The radix of X and Y in ASCII code.")
    zr_radix: int | None = option(None, one_of(10, 16), "The radix of ZR in ASCII code.")


class _Offer(NamedTuple):
    """A command that a port takes."""

    command: Command
    limits: Limits
    handler: Handler


@cache
def _offers(
    profile: Profile, code: str, forms: tuple[str, ...], xy_radix: int | None, zr_radix: int | None
) -> dict[tuple[int, ...], _Offer]:
    return {
        key: _Offer(command, profile.limits[code, command.form], Station.handler(command.op))
        for key, command in dialect_of(profile, xy_radix, zr_radix).commands.items()
        if command.op in profile.commands
        and command.form in forms
        and (code, command.form) in profile.limits
    }


def _recipe(form: FrameFormat, command: Command, request: Values, read: Read) -> Recipe:
    [(_, data)] = command.reply.fields
    write, code, reply = data.write, form.code, form.reply
    return lambda frame: reply(frame, 0, write(read(), code, request))


class SLMPServerProtocol(AnsweringProtocol):
    factory: "SLMPServerFactory"

    frame_size = staticmethod(request_size)
    _explained_silence = False
    _lock: Lock | None = None

    def connectionMade(self) -> None:
        if password := self.factory._password:
            is_udp = isinstance(self.transport, DatagramTransport)
            self._lock = self.factory._udp_lock if is_udp else Lock(password)
            self.skips_recipes = True
        super().connectionMade()

    def answer(self, frame: bytes) -> Reply:
        factory, form = self.factory, REQUEST_FORMATS[frame[:2]]
        if form not in factory._offers:
            self._explain_silence(form)
            return None
        try:
            if self._lock is not None:
                self._mind_the_lock(self._lock, frame, form)
            (command, limits, handler), request = self._decode(frame, form)
            reply = handler(factory._station, command, request, limits)
        except Refused as refusal:
            cause = refusal.cause
        except FieldError as error:
            cause = _CAUSES[type(error)]
        else:
            if callable(reply):
                return self.answer_as_ever(frame, _recipe(form, command, request, reply))
            return form.reply(frame, 0, command.reply.encode(reply or {}, form.code))
        answering = None if factory._profile.relays else form.own_route
        return form.error_reply(frame, factory._profile.end_codes[cause], answering)

    def without_id(self, data: bytes) -> bytes:
        form = REQUEST_FORMATS.get(data[:2])
        if form is None or not form.has_serial:
            return data
        return data[: form.serial_at] + data[form.serial_at + form.word.size :]

    def describe(self, frame: bytes) -> Request:
        form, op = REQUEST_FORMATS[frame[:2]], None
        with suppress(Refused, FieldError, KeyError):
            if len(frame) >= form.request_data_at:
                op, _ = form.pair.unpack(frame, form.command_at)
            if op in PASSWORD_OPS:
                shown = frame[: form.request_data_at + form.word.size]
                return Request(shown.ljust(len(frame), b"*"), f"{op:04X}")
            (command, _, _), request = self._decode(frame, form)
            spans = tuple(self.factory._station.spans(command, request))
            return Request(frame, f"{command.op:04X}", spans, command.changes)
        return Request(frame) if op is None else Request(frame, f"{op:04X}", (), bool(op & 0x1000))

    def refusal(self, frame: bytes, code: int) -> Reply:
        return REQUEST_FORMATS[frame[:2]].error_reply(frame, code)

    def _mind_the_lock(self, lock: Lock, frame: bytes, form: FrameFormat) -> None:
        whole = len(frame) >= form.request_data_at
        op = form.pair.unpack(frame, form.command_at)[0] if whole else 0
        if op in PASSWORD_OPS:
            guess = self._decode(frame, form)[1]["text"]
            lock.turn(op, guess, self.transport.getPeer(), self.factory.clock)
        else:
            lock.admit(self.factory.clock)

    def _decode(self, frame: bytes, form: FrameFormat) -> tuple[_Offer, Values]:
        factory = self.factory
        if len(frame) < form.request_data_at:
            raise Refused(Cause.TOO_SHORT)
        *route, length, _, op, subcommand = form.header.unpack(frame, form.route_at)
        if form.body_at + length != len(frame):
            raise Refused(Cause.DATA_LENGTH)
        if not factory._profile.relays and tuple(route) != OWN_STATION:
            raise Refused(Cause.ROUTE)
        offer = factory._offers[form].get((op, subcommand))
        if offer is None:
            raise Refused(Cause.COMMAND)
        return offer, offer.command.request.decode(frame, form.code, form.request_data_at)

    def _explain_silence(self, form: FrameFormat) -> None:
        """A PLC only logs this (as C06F), and so do we: once for each connection."""
        if not self._explained_silence:
            self._explained_silence = True
            log.warn(
                "Not answering {peer}: this port does not take {kind} frames in {code} code",
                peer=self.transport.getPeer(),
                kind=form.kind.upper(),
                code=form.code.name,
            )


class SLMPServerFactory(SimulatorFactory):
    """Serves `simulator` as its model's SLMP port would."""

    protocol = SLMPServerProtocol
    settings_class = SLMPServerSettings
    settings: SLMPServerSettings
    _frames: ClassVar[tuple[str, ...]] = ("3e", "4e")
    _forms: ClassVar[tuple[str, ...]] = (QL, IQ_R)

    def __init__(self, simulator: Simulator, **settings: Any) -> None:
        self._profile = profile = find_profile(simulator.model.name)
        self._station = Station(simulator, profile)
        super().__init__(simulator, **settings)
        chosen = self.settings
        secret = chosen.remote_password
        self._password = None if secret is None else RemotePassword(secret, simulator.model)
        self._udp_lock = Lock(self._password, UDP_IDLE_LIMIT) if self._password else None
        self._offers = {
            form: _offers(profile, code, self._forms, chosen.xy_radix, chosen.zr_radix)
            for (kind, code), form in FORMATS.items()
            if kind in self._frames
            and kind in profile.frames
            and code in profile.codes
            and chosen.code in (code, "auto")
        }
        if not self._offers:
            raise OptionError(f"Model {simulator.model.name} has no {chosen.code} code.")


class MC3EServerProtocol(SLMPServerProtocol):
    """SLMP held to the 3E frame and the Q/L address form."""


class MC3EServerFactory(SLMPServerFactory):
    protocol = MC3EServerProtocol
    _frames = ("3e",)
    _forms = (QL,)
