"""Numbers as text: SH-081257ENG, "Conversion variable"."""

import re
import struct
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Any

from attrs import field, frozen

from plcproto.errors import OptionError
from plcproto.protocols.packet.base import TYPES, Incomplete, Series, choice, packed, text, within

VARIABLE = "variable"
_MOST_DIGITS = {"u16": 5, "i16": 5, "u32": 10, "i32": 10, "f32": 7, "f64": 15}
_EXACT = Context(prec=40, rounding=ROUND_HALF_UP)
_DECIMAL = re.compile(r" *([0-9]+|[0-9]*\.[0-9]+)")
_HEX = re.compile(r" *[0-9A-Fa-f]+")


@frozen
class Number(Series):
    """Decimal or hexadecimal text.

    Attributes:
        digits: How many, without the sign and the point; or ``variable``.
        plus: What a signed type shows where a negative number has its ``-``.
        decimals: Digits after the point, or ``variable``. With them an integer type's value is a
            float, or a Decimal if they vary, and its device holds the digits without the point.
        delimiter: Goes between several values, and after a single one.
    """

    type: str = field(default="u16", validator=choice(*TYPES))
    base: int = field(default=10, kw_only=True, validator=choice(10, 16))
    digits: int | str = field(default=VARIABLE, kw_only=True, validator=within(1, 16, VARIABLE))
    pad: str = field(default="0", kw_only=True, validator=choice("0", " "))
    plus: str = field(default="", kw_only=True, validator=choice("", "+", "0", " "))
    decimals: int | str = field(default=0, kw_only=True, validator=within(0, 14, VARIABLE))
    delimiter: str = field(default="", kw_only=True, validator=text)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.base == 16 and self.decimals:
            raise OptionError("A hexadecimal number has no decimals.")
        if self.plus and not self._is_signed:
            raise OptionError("plus needs a decimal number of a signed type, such as i16.")
        if self.base == 16 and self._is_float and self.digits != self._hex_digits:
            raise OptionError(f"A hexadecimal {self.type} needs digits = {self._hex_digits}.")
        if isinstance(self.decimals, int) and self.decimals >= self._limit:
            raise OptionError(f"decimals must be fewer than the {self._limit} digits.")
        if not re.fullmatch(r"(?![0-9A-Fa-f.+-])[\0-\x7f]|", self.delimiter):
            raise OptionError("delimiter must be one ASCII character that no number holds.")
        if self.digits == VARIABLE and self.delimiter == self.plus == " ":
            raise OptionError("With variable digits, plus and delimiter cannot both be a space.")

    @property
    def _is_float(self) -> bool:
        return self.type[0] == "f"

    @property
    def _is_signed(self) -> bool:
        return self.base == 10 and self.type[0] != "u"

    @property
    def _hex_digits(self) -> int:
        return int(self.type[1:]) // 4

    @property
    def _limit(self) -> int:
        if isinstance(self.digits, int):
            return self.digits
        return self._hex_digits if self.base == 16 else _MOST_DIGITS[self.type]

    @property
    def _is_single(self) -> bool:
        return self.count == 1 and not self.max_count

    @property
    def runs_together(self) -> bool:
        """Whether nothing shows where one of its values ends and the next begins."""
        return self.digits == VARIABLE and not (self.delimiter or self._is_single)

    @property
    def width(self) -> int | None:
        sign_varies = self._is_signed and not self.plus
        if VARIABLE in (self.digits, self.decimals) or self.max_count or sign_varies:
            return None
        each = self._limit + len(self.plus) + bool(self.decimals)
        return each * self.count + len(self.delimiter) * max(self.count - 1, 1)

    @property
    def longest(self) -> int:
        # Instruments also align variable digits with spaces.
        return self.width or (self.max_count or self.count) * (self._limit + 19)

    @property
    def is_open(self) -> bool:
        ends_itself = self.digits != VARIABLE or (self._is_single and self.delimiter)
        return bool(self.max_count) or not ends_itself

    @property
    def alphabet(self) -> bytes:
        letters = "0123456789" + self.plus + self.delimiter
        letters += "ABCDEFabcdef" * (self.base == 16) + "-" * self._is_signed
        letters += "." * bool(self.decimals) + self.pad * (self.digits != VARIABLE)
        return letters.encode()

    def end(self, data: bytes, start: int) -> int:
        if self.width:
            return start + self.width
        if self.digits == VARIABLE:
            found = data.find(self.delimiter.encode(), start, start + self.longest)
            if found < 0 and len(data) >= start + self.longest:
                raise ValueError(f"no {self.delimiter!r} ends it")
            return found + 1 if found >= 0 else len(data) + 1
        for _ in range(self.count):
            start = self._end_of_one(data, start) + len(self.delimiter)
        return start - len(self.delimiter) * (self.count > 1)

    def _end_of_one(self, data: bytes, start: int) -> int:
        start += bool(self.plus) or (self._is_signed and data[start : start + 1] == b"-")
        end = start + self._limit
        if end > len(data):
            raise Incomplete
        return end + (b"." in data[start:end])

    def encode(self, value: Any) -> bytes:
        texts = [self._spell(number) for number in self._listed(value)]
        return (self.delimiter.join(texts) + self.delimiter * (len(texts) == 1)).encode()

    def decode(self, data: bytes) -> Any:
        parts = self._split(data)
        return self._unlisted([self._read(part.decode("latin-1")) for part in parts])

    def _split(self, data: bytes) -> list[bytes]:
        delimiter = self.delimiter.encode()
        if self.max_count and not data:
            return []
        if self._is_single and not data.endswith(delimiter):
            raise ValueError(f"{data!r} does not end with {self.delimiter!r}")
        if self.digits == VARIABLE:
            parts = data.split(delimiter) if delimiter else [data]
            return parts[:1] if self.count == 1 and parts[1:] == [b""] else parts
        parts, start = [], 0
        while start < len(data):
            try:
                end = self._end_of_one(data, start)
            except Incomplete:
                end = len(data) + 1
            if end > len(data) or (end < len(data) and not data.startswith(delimiter, end)):
                raise ValueError(f"{data!r} is not made of numbers of {self.digits} digits")
            parts.append(data[start:end])
            start = end + len(delimiter)
        return parts

    def _spell(self, number: Any) -> str:
        if self.base == 16:
            sign, body = "", packed(number, TYPES[self.type], self.type).hex().upper()
            body = body if self._is_float else body.lstrip("0") or "0"
        else:
            exact = self._rounded(number) if self._is_float else self._exact(number)
            sign, body = "-" if exact < 0 else self.plus, f"{exact.copy_abs():f}"
        spare = self._limit - len(body.replace(".", ""))
        if spare < 0:
            raise ValueError(f"{number!r} does not fit {self._limit} digits")
        return sign + self.pad * spare * (self.digits != VARIABLE) + body

    def _decimal(self, number: Any) -> Decimal:
        if not isinstance(number, int | float | Decimal):
            raise ValueError(f"it takes a number, not {number!r}")
        # Fifteen digits drop the noise of binary arithmetic, as in 0.1 + 0.2.
        exact = Decimal(f"{number:.15g}" if isinstance(number, float) else number)
        if not exact.is_finite() or exact.copy_abs() >= 10**self._limit:
            raise ValueError(f"{number!r} does not fit {self._limit} digits")
        return exact

    def _rounded(self, number: Any) -> Decimal:
        exact = self._decimal(number)
        if isinstance(self.decimals, int):
            return _with_places(exact, self.decimals)
        places = max(self._limit - max(exact.adjusted() + 1, 1), 0)
        return _with_places(exact, places).normalize(_EXACT)

    def _exact(self, number: Any) -> Decimal:
        exact = self._decimal(number)
        places = self.decimals if isinstance(self.decimals, int) else min(_places(exact), 9)
        if _with_places(exact, places) != exact:
            raise ValueError(f"{number!r} has more than {places} decimals")
        exact = _with_places(exact, places)
        try:
            self._cell.pack(*self._integers(exact))
        except struct.error:
            raise ValueError(f"{exact:f} does not fit {self.type}") from None
        return exact

    def _integers(self, exact: Decimal) -> tuple[int, ...]:
        scale = 10 ** _places(exact)
        digits = int(_EXACT.multiply(exact, scale))
        return (digits, scale) if self.decimals == VARIABLE else (digits,)

    def _read(self, spelled: str) -> Any:
        body, sign = spelled, ""
        if self.digits == VARIABLE and not spelled.strip(" "):
            body = "0"
        else:
            if self._is_signed and body.startswith("-"):
                body, sign = body[1:], "-"
            elif body.startswith(self.plus):
                body = body[len(self.plus) :]
            else:
                raise ValueError(f"{spelled!r} begins with neither '-' nor {self.plus!r}")
            is_number = (_HEX if self.base == 16 else _DECIMAL).fullmatch(body)
            if not is_number or len(body.replace(".", "").strip()) > self._limit:
                raise ValueError(f"{spelled!r} is not a number of up to {self._limit} digits")
            if self.decimals not in (VARIABLE, len(body.partition(".")[2])):
                raise ValueError(f"{spelled!r} does not have {self.decimals} decimals")
        if self.base == 16:
            if int(body, 16) >> 4 * self._hex_digits:
                raise ValueError(f"{spelled!r} does not fit {self.type}")
            return self._cell.unpack(int(body, 16).to_bytes(self._cell.size, "little"))[0]
        exact = Decimal(sign + body.strip())
        return float(exact) if self._is_float else self._from_cell(self._to_cell(exact))

    @property
    def _cell(self) -> struct.Struct:
        letter = TYPES[self.type]
        has_scale = self.decimals == VARIABLE and not self._is_float
        return struct.Struct("<" + letter + letter.upper() * has_scale)

    def _to_cell(self, number: Any) -> tuple[Any, ...]:
        if self._is_float or self.base == 16:
            return (number,)
        return self._integers(self._exact(number))

    def _from_cell(self, cell: tuple[Any, ...]) -> Any:
        if self._is_float or not self.decimals:
            return cell[0]
        if isinstance(self.decimals, int):
            return cell[0] / 10**self.decimals
        if not re.fullmatch("10*", str(cell[1])):
            raise ValueError(f"its decimal point position is {cell[1]}, not 1, 10, 100 or the like")
        return Decimal(cell[0]).scaleb(1 - len(str(cell[1])), _EXACT)


def _places(exact: Decimal) -> int:
    return max(-int(exact.as_tuple().exponent), 0)


def _with_places(exact: Decimal, places: int) -> Decimal:
    return exact.quantize(Decimal(f"1e-{places}"), context=_EXACT)
