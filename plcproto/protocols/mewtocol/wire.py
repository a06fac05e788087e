"""The layouts of MEWTOCOL-COM's commands, for both roles.

A request's layout begins after the command's name, and a reply's after its first two letters.
"""

from binascii import hexlify
from typing import Any

from attrs import frozen

from plcproto.framing.codes import AsciiCode, Code, Truncated, from_hex
from plcproto.framing.layouts import (
    EMPTY,
    U8,
    U16,
    Bits,
    Cursor,
    Field,
    Known,
    Layout,
    Number,
    Repeat,
    Rest,
    Text,
    Words,
)
from plcproto.protocols.mewtocol.addresses import (
    AddressField,
    BadNumber,
    ContactField,
    Extent,
    RangeField,
    UnknownArea,
    WordField,
    read_decimal,
)

MAX_CONTACTS = 8  # In one RCP or WCP.
PLACE_HOLDER = "*"
RUN, PROGRAM = b"R", b"P"


class _ComCode(AsciiCode):
    """Hexadecimal digits with the low byte first, which makes words packed form spelled out."""

    name = "mewtocol"

    def write_number(self, value: int, size: int) -> bytes:
        return hexlify(value.to_bytes(size, "little")).upper()

    def read_number(self, raw: bytes) -> int:
        return int.from_bytes(from_hex(raw), "little")

    def write_words(self, data: bytes) -> bytes:
        return hexlify(data).upper()

    def read_words(self, raw: bytes) -> bytes:
        return from_hex(raw)

    write_double_words = write_words
    read_double_words = read_words


COM = _ComCode()


@frozen(eq=False)
class Command:
    """A command of MEWTOCOL-COM or MEWTOCOL-DAT.

    Attributes:
        action: What it does, which is the name of the server's handler.
        address: The field in which it names memory.
    """

    name: str
    action: str
    request: Layout = EMPTY
    reply: Layout = EMPTY
    address: AddressField | None = None
    changes: bool = False

    def names(self, address: object) -> bool:
        return self.address is not None and self.address.names(address)


class _Decimal(Field):
    def __init__(self, digits: int) -> None:
        self._digits = digits

    def read(self, cursor: Cursor, known: Known) -> int:
        return read_decimal(cursor, self._digits)

    def write(self, value: int, code: Code, known: Known) -> bytes:
        return b"%0*d" % (self._digits, value)


class _ContactCount(_Decimal):
    def read(self, cursor: Cursor, known: Known) -> int:
        count = super().read(cursor, known)
        if not 0 < count <= MAX_CONTACTS:
            raise BadNumber(f"a command has 1 to {MAX_CONTACTS} contacts, not {count}")
        return count


class _OneOf(Field):
    """One of some texts of equal length. The first is the default."""

    def __init__(self, *texts: bytes) -> None:
        self._texts = texts

    def read(self, cursor: Cursor, known: Known) -> bytes:
        text = cursor.take(len(self._texts[0]))
        if text not in self._texts:
            raise UnknownArea(f"{text!r} stands where {self._texts[0]!r} or the like belongs")
        return text

    def write(self, value: bytes, code: Code, known: Known) -> bytes:
        return value

    def default(self, known: Known) -> bytes:
        return self._texts[0]


class _Registration(Field):
    """Items up to the end of the text, or None for the text that clears the list."""

    def __init__(self, item: Field, clear: bytes) -> None:
        self._item = item
        self._clear = clear

    def read(self, cursor: Cursor, known: Known) -> list[Any] | None:
        if cursor.data[cursor.offset :] == self._clear:
            cursor.take(len(self._clear))
            return None
        items = [self._item.read(cursor, known)]
        while cursor.offset < len(cursor.data):
            items.append(self._item.read(cursor, known))
        return items

    def write(self, value: list[Any] | None, code: Code, known: Known) -> bytes:
        if value is None:
            return self._clear
        return b"".join([self._item.write(item, code, known) for item in value])


class _Announced(Field):
    """Packed data behind the number of its characters, which is a multiple of `step`."""

    def __init__(self, step: int) -> None:
        self._step = step

    def read(self, cursor: Cursor, known: Known) -> bytes:
        size = U8.read(cursor, known)
        if size % self._step:
            raise Truncated(f"{size} characters are not a whole number of values")
        return cursor.code.read_words(cursor.take(size))

    def write(self, value: bytes, code: Code, known: Known) -> bytes:
        return code.write_number(2 * len(value), 1) + code.write_words(value)


# The kinds of command that MEWTOCOL-DAT has too.

_WORDS = Words(lambda known: known["extent"].words)


def read_words(name: str, extent: AddressField) -> Command:
    return Command(name, "read_words", Layout(extent=extent), Layout(data=_WORDS), extent)


def write_words(name: str, extent: AddressField, action: str = "write_words") -> Command:
    return Command(name, action, Layout(extent=extent, data=_WORDS), EMPTY, extent, changes=True)


def read_contact(name: str, contact: AddressField, bit: Field) -> Command:
    request = Layout(contacts=Repeat(1, contact))
    return Command(name, "read_contacts", request, Layout(data=bit), contact)


def write_contact(name: str, contact: AddressField, bit: Field) -> Command:
    request = Layout(settings=Repeat(1, Layout(contact=contact, data=bit)))
    return Command(name, "write_contacts", request, EMPTY, contact, changes=True)


def _fill_words(name: str, extent: AddressField) -> Command:
    request = Layout(extent=extent, data=Words(1))
    return Command(name, "fill_words", request, EMPTY, extent, changes=True)


def _register(name: str, action: str, item: AddressField, clear: bytes) -> Command:
    return Command(name, action, Layout(items=_Registration(item, clear)), EMPTY, item)


_CONTACT, _OUTPUT = ContactField("XYRLTC"), ContactField("YRL")
_OUTPUT_WORDS = {b"Y": "WY", b"R": "WR", b"L": "WL"}
_DATA_AREAS = {b"D": "DT", b"L": "LD", b"F": "FL"}
_INDEX = {b"IX": Extent("I", 0, 1), b"IY": Extent("I", 1, 1), b"ID": Extent("I", 0, 2)}
_DATA = RangeField(_DATA_AREAS, 5, {text + b"0" * 9: extent for text, extent in _INDEX.items()})
_SET_VALUES, _ELAPSED_VALUES = RangeField({b"": "SV"}, 4), RangeField({b"": "EV"}, 4)
_SYSTEM_REGISTERS = RangeField({b"0": "SR"}, 3)
_MONITORED_WORD = WordField(
    {letter: (area, 5) for letter, area in (_DATA_AREAS | {b"S": "SV", b"K": "EV"}).items()}
    | {area.encode(): (area, 4) for area in ("WX", "WY", "WR", "WL")},
    {text + b"0000": _INDEX[text] for text in (b"IX", b"IY")},
)
_ZERO = Number(1, default=0)
_FLAGS: dict[str, Field] = {"mode": U8, "link": _ZERO, "errors": U8, "diagnostic": U16}

RCS = read_contact("RCS", _CONTACT, Bits(1))
RCP = Command(
    "RCP",
    "read_contacts",
    Layout(count=_ContactCount(1), contacts=Repeat("count", _CONTACT)),
    Layout(data=Bits("count")),
    _CONTACT,
)
RCC = read_words("RCC", RangeField(_OUTPUT_WORDS | {b"X": "WX", b"T": "T", b"C": "C"}, 4))
WCS = write_contact("WCS", _OUTPUT, Bits(1))
WCP = Command(
    "WCP",
    "write_contacts",
    Layout(count=_ContactCount(1), settings=Repeat("count", Layout(contact=_OUTPUT, data=Bits(1)))),
    address=_OUTPUT,
    changes=True,
)
WCC = write_words("WCC", RangeField(_OUTPUT_WORDS, 4))
SC = _fill_words("SC", RangeField(_OUTPUT_WORDS, 4))
RD, WD = read_words("RD", _DATA), write_words("WD", _DATA)
SD = _fill_words("SD", RangeField(_DATA_AREAS, 5))
RS, WS = read_words("RS", _SET_VALUES), write_words("WS", _SET_VALUES)
RK, WK = read_words("RK", _ELAPSED_VALUES), write_words("WK", _ELAPSED_VALUES)
RR = read_words("RR", _SYSTEM_REGISTERS)
WR = write_words("WR", _SYSTEM_REGISTERS, "write_system_registers")
RP = read_words("RP", RangeField({b"": "PG"}, 5))
MC = _register("MC", "monitor_contacts", ContactField("XYRLTC" + PLACE_HOLDER), b"FFFFF")
MD = _register("MD", "monitor_words", _MONITORED_WORD, b"FFFFFF")
MG = Command(
    "MG",
    "read_monitor",
    reply=Layout(
        scans=_OneOf(*(b"%X" % n for n in range(11))), bits=_Announced(2), words=_Announced(4)
    ),
)
RT = Command(
    "RT", "read_status", reply=Layout(code=U8, version=Text(2), capacity=_Decimal(2), **_FLAGS)
)
EX = Command(
    "EX00RT00",
    "read_status",
    reply=Layout(
        name=_OneOf(b"00RT00"),
        items=Number(1, default=10),
        code=U8,
        spare=_ZERO,
        capacity=_Decimal(2),
        **_FLAGS,
        version=Text(2),
        hardware=_ZERO,
        tail=Rest(),
    ),
)
RM = Command("RM", "change_mode", Layout(mode=_OneOf(RUN, PROGRAM)), changes=True)
AB = Command("AB", "abort")

WORD_READS = (RD, RCC, RS, RK, RR, RP)
WORD_WRITES = (WD, WCC, WS, WK, WR)
_COMMANDS = {
    command.name.encode(): command
    for command in (
        *WORD_READS,
        *WORD_WRITES,
        RCS,
        RCP,
        WCS,
        WCP,
        SC,
        SD,
        MC,
        MD,
        MG,
        RT,
        EX,
        RM,
        AB,
    )
}


def find_command(text: bytes) -> Command | None:
    """The command whose name begins `text`."""
    return _COMMANDS.get(text[:2]) or _COMMANDS.get(text[:3]) or _COMMANDS.get(text[:8])
