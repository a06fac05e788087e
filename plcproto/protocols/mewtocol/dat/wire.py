"""The layouts of MEWTOCOL-DAT's commands, for both roles.

Only the read of DT is confirmed, by WUME-FP0HET section 11.3.2 and its Chinese edition. The other
area bytes and the layouts of 50, 52 and 53 are not: see docs/conformance.md.
"""

from typing import NamedTuple

from plcproto.framing.codes import Code, NotABit
from plcproto.framing.layouts import U8, U16, Cursor, Field, Known
from plcproto.models.panasonic import SPECIAL_REGISTER, SPECIAL_RELAY_WORD
from plcproto.protocols.mewtocol.addresses import (
    RELAY_WORDS,
    AddressField,
    BadNumber,
    Contact,
    Extent,
    UnknownArea,
)
from plcproto.protocols.mewtocol.wire import (
    Command,
    read_contact,
    read_words,
    write_contact,
    write_words,
)

MARK = 0x80
SUCCESS = 0xFF
MAX_DATA = 4084
MOST_WORDS = {False: 2038, True: 1020}  # By whether the port is in ET-LAN mode.


class _Area(NamedTuple):
    device: str
    words: range = range(0x10000)


_AREAS = {
    0x00: _Area("WL"),
    0x01: _Area("WR", range(SPECIAL_RELAY_WORD)),
    0x02: _Area("WY"),
    0x03: _Area("WX"),
    0x04: _Area("SV"),
    0x05: _Area("EV"),
    0x06: _Area("LD"),
    0x07: _Area("WR", range(SPECIAL_RELAY_WORD, 1000)),
    0x08: _Area("DT", range(SPECIAL_REGISTER, 100000)),
    0x09: _Area("DT"),
    0x0A: _Area("FL"),
}
_RELAYS = {words: relay for relay, words in RELAY_WORDS.items()}


class _Address(AddressField):
    """An area byte and a word number within that area."""

    def __init__(self, barred: str = "") -> None:
        self._areas = {byte: area for byte, area in _AREAS.items() if area.device != barred}

    def _find(self, extent: Extent) -> int | None:
        for byte, (device, words) in self._areas.items():
            if device == extent.device and words.start <= extent.first <= words.stop - extent.words:
                return byte
        return None

    def _read_word(self, cursor: Cursor, known: Known) -> tuple[str, int]:
        byte, number = U8.read(cursor, known), U16.read(cursor, known)
        if byte not in self._areas:
            raise UnknownArea(f"this command has no area {byte:02X}")
        device, words = self._areas[byte]
        if number >= len(words):
            raise BadNumber(f"area {byte:02X} has no word {number}")
        return device, words[number]

    def _write_word(self, extent: Extent, code: Code) -> bytes:
        byte = self._find(extent)
        assert byte is not None, "the caller has asked `names`"
        return bytes([byte]) + code.write_number(extent.first - _AREAS[byte].words.start, 2)


class _Range(_Address):
    def names(self, address: Extent) -> bool:
        return self._find(address) is not None

    def read(self, cursor: Cursor, known: Known) -> Extent:
        return Extent(*self._read_word(cursor, known), U16.read(cursor, known))

    def write(self, value: Extent, code: Code, known: Known) -> bytes:
        return self._write_word(value, code) + code.write_number(value.words, 2)


class _Contact(_Address):
    def names(self, address: Contact) -> bool:
        return address.device in RELAY_WORDS and self._find(_word_of(address)) is not None

    def read(self, cursor: Cursor, known: Known) -> Contact:
        (device, word), bit = self._read_word(cursor, known), U8.read(cursor, known)
        if device not in _RELAYS:
            raise UnknownArea(f"{device} has no contacts")
        if bit > 15:
            raise BadNumber(f"a word has no bit {bit}")
        return Contact(_RELAYS[device], word * 16 + bit)

    def write(self, value: Contact, code: Code, known: Known) -> bytes:
        return self._write_word(_word_of(value), code) + bytes([value.number % 16])


def _word_of(contact: Contact) -> Extent:
    return Extent(RELAY_WORDS[contact.device], contact.number // 16, 1)


class _State(Field):
    """One contact as a byte, which is also its packed form."""

    def read(self, cursor: Cursor, known: Known) -> bytes:
        state = cursor.take(1)
        if state[0] > 1:
            raise NotABit("a contact is neither 0 nor 1")
        return state

    def write(self, value: bytes, code: Code, known: Known) -> bytes:
        return value


WRITE_WORDS = write_words("50", _Range(barred="WX"))
READ_WORDS = read_words("51", _Range())
WRITE_CONTACT = write_contact("52", _Contact(barred="WX"), _State())
READ_CONTACT = read_contact("53", _Contact(), _State())

COMMANDS = {
    int(command.name, 16): command
    for command in (WRITE_WORDS, READ_WORDS, WRITE_CONTACT, READ_CONTACT)
}


def request_start(command: Command) -> bytes:
    return bytes([MARK, int(command.name, 16)])


def reply_start(command_byte: int, code: int = SUCCESS) -> bytes:
    return bytes([MARK, command_byte | 0x80, code])
