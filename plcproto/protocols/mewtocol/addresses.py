"""How commands name memory, and how MEWTOCOL-COM spells those names."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from plcproto.framing.codes import Code, FieldError
from plcproto.framing.layouts import Cursor, Field, Known
from plcproto.tags import Span

RELAY_WORDS = {"X": "WX", "Y": "WY", "R": "WR", "L": "WL"}
TIMER_CONTACTS = ("T", "C")


class Contact(NamedTuple):
    """One bit. `number` counts bits, so R10 has 16."""

    device: str
    number: int


class Extent(NamedTuple):
    """A run of words. On T and C, a word is 16 contacts."""

    device: str
    first: int
    words: int


def contact_of(span: Span) -> Contact:
    return Contact(span.device.name, span.start)


def extent_of(span: Span) -> Extent:
    """The words that `span` touches."""
    name, first = span.device.name, span.start // 16
    return Extent(RELAY_WORDS.get(name, name), first, -(-span.stop // 16) - first)


class UnknownArea(FieldError):
    """An area or a parameter that the command does not have."""


class BadNumber(FieldError):
    """A number that is badly spelled, or a range that runs backwards."""


def read_decimal(cursor: Cursor, digits: int) -> int:
    raw = cursor.take(digits)
    if not raw.isdigit():
        raise BadNumber(f"{raw!r} is not a decimal number")
    return int(raw)


class AddressField(Field):
    """A field that holds a `Contact` or an `Extent`."""

    @abstractmethod
    def names(self, address: Any) -> bool:
        """Whether it can hold `address`. Only such addresses may be written."""


class ContactField(AddressField):
    """A letter and four digits: for a relay, a decimal word and a hexadecimal bit."""

    def __init__(self, letters: str) -> None:
        self._letters = frozenset(letters)

    def names(self, address: Contact) -> bool:
        ceiling = 16000 if address.device in RELAY_WORDS else 10000
        return address.device in self._letters and address.number < ceiling

    def read(self, cursor: Cursor, known: Known) -> Contact:
        letter = cursor.take(1).decode("latin-1")
        if letter not in self._letters:
            raise UnknownArea(f"this command has no contact {letter!r}")
        if letter not in RELAY_WORDS:
            return Contact(letter, read_decimal(cursor, 4))
        word = read_decimal(cursor, 3)
        return Contact(letter, word * 16 + cursor.code.read_number(b"0" + cursor.take(1)))

    def write(self, value: Contact, code: Code, known: Known) -> bytes:
        letter, number = value
        digits = b"%03d%X" % divmod(number, 16) if letter in RELAY_WORDS else b"%04d" % number
        return letter.encode() + digits


class _Lettered(AddressField):
    """Words, under a prefix for their area. A few have a fixed text in place of numbers."""

    def __init__(self, areas: Mapping[bytes, tuple[str, int]], fixed: Mapping[bytes, Extent]):
        self._areas = areas
        self._prefixes = {device: (prefix, digits) for prefix, (device, digits) in areas.items()}
        self._fixed = fixed
        self._fixed_texts = {extent: text for text, extent in fixed.items()}

    @abstractmethod
    def _read_numbers(self, cursor: Cursor, digits: int) -> tuple[int, int]: ...

    @abstractmethod
    def _write_numbers(self, extent: Extent, digits: int) -> bytes: ...

    def names(self, address: Extent) -> bool:
        if address.device not in self._prefixes:
            return address in self._fixed_texts
        _, digits = self._prefixes[address.device]
        return bool(address.first + address.words <= 10**digits)

    def read(self, cursor: Cursor, known: Known) -> Extent:
        for prefix, (device, digits) in self._areas.items():
            if cursor.data.startswith(prefix, cursor.offset):
                cursor.take(len(prefix))
                return Extent(device, *self._read_numbers(cursor, digits))
        for text, extent in self._fixed.items():
            if cursor.data.startswith(text, cursor.offset):
                cursor.take(len(text))
                return extent
        raise UnknownArea(f"this command has no area {cursor.take(1)!r}")

    def write(self, value: Extent, code: Code, known: Known) -> bytes:
        if value in self._fixed_texts:
            return self._fixed_texts[value]
        prefix, digits = self._prefixes[value.device]
        return prefix + self._write_numbers(value, digits)


class RangeField(_Lettered):
    """An area, then its first and its last word in decimal."""

    def __init__(self, areas: Mapping[bytes, str], digits: int, fixed: Mapping[bytes, Extent] = {}):
        super().__init__({prefix: (device, digits) for prefix, device in areas.items()}, fixed)

    def _read_numbers(self, cursor: Cursor, digits: int) -> tuple[int, int]:
        first, last = read_decimal(cursor, digits), read_decimal(cursor, digits)
        if last < first:
            raise BadNumber("the range runs backwards")
        return first, last - first + 1

    def _write_numbers(self, extent: Extent, digits: int) -> bytes:
        return b"%0*d%0*d" % (digits, extent.first, digits, extent.first + extent.words - 1)


class WordField(_Lettered):
    """An area and one word of it."""

    def _read_numbers(self, cursor: Cursor, digits: int) -> tuple[int, int]:
        return read_decimal(cursor, digits), 1

    def _write_numbers(self, extent: Extent, digits: int) -> bytes:
        return b"%0*d" % (digits, extent.first)
