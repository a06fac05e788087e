"""1E, fixed buffer and random access buffer frames, which share their subheader and end codes."""

from collections.abc import Mapping
from contextlib import suppress

from plcproto.decoding import slmp
from plcproto.decoding.explainer import Explainer
from plcproto.decoding.sheets import Asked, Sheet, names_of
from plcproto.framing.codes import ASCII, BINARY, Code, FieldError
from plcproto.framing.layouts import EMPTY, Layout, Words
from plcproto.protocols.buffer import procedure, random_access_wire
from plcproto.protocols.mc1e import wire
from plcproto.protocols.module_end_codes import explain, explain_abnormal
from plcproto.protocols.module_frames import HEX_DIGITS, PAD, REPLY_BIT, Count, EndCode, measure
from plcproto.protocols.slmp.addresses import Address


def _code(frame: bytes) -> Code:
    is_text = len(frame) > 1 and not frame[:2].translate(None, HEX_DIGITS)
    return ASCII if is_text else BINARY


def _subheader(frame: bytes) -> int:
    code = _code(frame)
    return code.read_number(frame[: code.scale])


def _spell(address: wire.Address) -> str:
    if not (address.device.isascii() and address.device.isalpha()):
        raise FieldError("the device code is not a name")
    block = f" in block {address.block}" if address.block else ""
    return slmp.spell(Address(address.device, address.number)) + block


class Module(Explainer):
    """One set of subheaders.

    Args:
        commands: By subheader: the name, and the layouts of the request and of the reply. The
            latter is None where an earlier request settled it.
        header: The fields between the subheader and every request's own.
    """

    def __init__(
        self, commands: Mapping[int, tuple[str, Layout, Layout | None]], header: Layout = EMPTY
    ) -> None:
        self._commands = commands
        self._header = header

    def claims(self, frame: bytes) -> bool:
        return _subheader(frame) & ~REPLY_BIT in self._commands

    def is_reply(self, frame: bytes) -> bool:
        return bool(_subheader(frame) & REPLY_BIT)

    def ident(self, frame: bytes) -> bytes:
        return bytes([_subheader(frame) | REPLY_BIT])

    def size(self, seen: bytes, asked: Asked | None) -> int | None:
        code = _code(seen)
        if not self.is_reply(seen):
            whole = Layout(header=self._header, request=self._commands[_subheader(seen)][1])
            return measure(whole, seen, code, code.scale)
        start = 2 * code.scale
        if len(seen) < start:
            return None
        with suppress(FieldError):
            if end := code.read_number(seen[code.scale : start]):
                return 2 * start if end == EndCode.ABNORMAL else start
        return measure(asked.reply, seen, code, start, asked.known) if asked else len(seen)

    def request(self, sheet: Sheet) -> Asked | None:
        sheet.cursor.code, sheet.spell = _code(sheet.frame), _spell
        subheader = sheet.number("subheader", 1, self._name)
        if subheader not in self._commands:
            sheet.object_to(0, f"no command has the subheader {subheader:02X}")
            sheet.secret_from = sheet.offset  # It could be a piece of an SLMP unlock.
            return None
        name, request, reply = self._commands[subheader]
        sheet.headline.append(name)
        sheet.read(self._header)
        known = sheet.read(request, headline=True)
        return Asked(reply, known) if reply else None

    def reply(self, sheet: Sheet, asked: Asked | None) -> None:
        sheet.cursor.code = _code(sheet.frame)
        sheet.number("subheader", 1, lambda byte: f"reply to {self._name(byte & ~REPLY_BIT)}")
        if not self.is_reply(sheet.frame):
            sheet.object_to(0, "this is not the subheader of a reply")
        end = sheet.end_code("end code", 1, explain)
        if end == EndCode.DONE:
            sheet.read_reply(asked)
        elif end == EndCode.ABNORMAL:
            sheet.end_code("abnormal code", 1, explain_abnormal, done=-1)
            sheet.take("pad", min(sheet.left, sheet.cursor.code.scale))

    def _name(self, subheader: int) -> str:
        return self._commands[subheader][0] if subheader in self._commands else "unknown"


_NAMES = names_of(wire.Op)
MC1E = Module(
    {
        op: (_NAMES[op], command.request, None if op in wire.MONITORS else command.reply)
        for op, command in wire.COMMANDS.items()
    },
    Layout(**dict(wire.HEADER.fields[1:])),
)
RANDOM_BUFFER = Module(
    {
        subheader: ("write" if command.changes else "read", command.request, command.reply)
        for subheader, command in random_access_wire.COMMANDS.items()
    }
)
FIXED_BUFFER = Module(
    {procedure.MESSAGE: ("message", Layout(pad=PAD, count=Count(2), data=Words("count")), EMPTY)}
)
