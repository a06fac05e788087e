"""A simulated PLC's labels: their declarations, and where in its memory each one lies.

Every member that holds values is an area of its own, with its elements in row order. So
``Axis[4].Position`` is one run of four values, and memory needs to know nothing of structures.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from math import prod
from typing import Any, NamedTuple, TypeAlias

from attrs import evolve

from plcproto.errors import OptionError
from plcproto.tags import Location, Tag
from plcproto.tags.grammar import MAX_COUNT, tag_error
from plcproto.tags.labels import TAG_TYPES, TEXT_TYPES, LabelType, elements_of, members_of

# ``{"Speed": "f32", "Axis[4]": {"Position": "i32"}}``, or texts such as ``Axis[4].Position:i32``.
Declarations: TypeAlias = Mapping[str, Any] | Iterable[str]

_LONGEST_STRING = 255
_STEP = re.compile(r"([^\W\d]\w*)(?:\[([^\]]*)\])?")
_TYPE = re.compile(r"(?:(w?str)\[([0-9]{1,9})\]|(\w+))(?:\[([^\]]*)\])?")
_DIMENSION = re.compile(r"([0-9]{1,9})|(-?[0-9]{1,9})\.\.(-?[0-9]{1,9})")


class _Member(NamedTuple):
    area: str
    dimensions: tuple[range, ...]
    type: LabelType | None  # None for a structure.


class Element(NamedTuple):
    """What a name leads to: value number `first` of `area`, with `room` values from there on.

    Attributes:
        is_whole_array: Whether the name is an array's, with no subscripts.
    """

    area: str
    type: LabelType
    first: int
    room: int
    is_whole_array: bool


class Labels:
    def __init__(self, declarations: Declarations = ()) -> None:
        self._members: dict[tuple[str, ...], _Member] = {}
        for name, kind in _flatten(declarations):
            try:
                self._declare(name.strip().removeprefix("@"), kind.strip().lower())
            except ValueError as problem:
                raise OptionError(f"Cannot declare the label {name!r}: {problem}.") from None

    def find(self, name: str) -> Element:
        """Raises `TagError` unless `name` is a value or an array of values."""
        steps, first = members_of(name), 0
        path: tuple[str, ...] = ()
        for word, subscripts in steps:
            path += (word,)
            if path not in self._members:
                raise tag_error(name, "no such label has been declared")
            member = self._members[path]
            dimensions = member.dimensions
            is_whole = bool(dimensions) and not subscripts and len(path) == len(steps)
            given = [numbers.start for numbers in dimensions] if is_whole else subscripts
            pairs = list(zip(dimensions, given, strict=False))
            if len(given) != len(dimensions) or not all(
                isinstance(number, int) and number in numbers for numbers, number in pairs
            ):
                bounds = ",".join(f"{numbers[0]}..{numbers[-1]}" for numbers in dimensions)
                problem = f"has the elements [{bounds}]" if dimensions else "is not an array"
                raise tag_error(name, f"{member.area} {problem}")
            for numbers, number in pairs:
                first = first * len(numbers) + int(number) - numbers.start
        if member.type is None:
            raise tag_error(name, "it is a structure; name one of its members")
        size = prod(map(len, dimensions))
        return Element(member.area, member.type, first, size - first % size, is_whole)

    def locate(self, tag: Tag) -> Location:
        element = self.find(tag.address)
        count = elements_of(tag)
        if count is None and element.is_whole_array:
            if element.type.name in TEXT_TYPES:
                raise tag_error(tag.text, "it is an array of strings; name one of its elements")
            tag = evolve(tag, count=element.room)
        elif (count or 1) > element.room:
            raise tag_error(tag.text, f"out of range; from there the label has {element.room}")
        return element.type.locate(tag, element.area, element.first)

    def declarations(self) -> dict[str, str]:
        """For each area, all that decides its layout, as in ``Axis[0..3].Position:i32``."""
        names: dict[tuple[str, ...], str] = {}
        for path, member in self._members.items():
            bounds = ",".join(f"{numbers[0]}..{numbers[-1]}" for numbers in member.dimensions)
            step = re.split("[@.]", member.area)[-1] + (f"[{bounds}]" if bounds else "")
            names[path] = f"{names[path[:-1]]}.{step}" if path[:-1] else step
        return {m.area: f"{names[path]}:{m.type}" for path, m in self._members.items() if m.type}

    def _declare(self, name: str, text: str) -> None:
        kind, more = _parse_type(text)
        steps = [_STEP.fullmatch(step) for step in re.split(r"\.(?![^\[]*\])", name)]
        path: tuple[str, ...] = ()
        area = "@"
        for step in steps:
            if step is None:
                raise ValueError("a name is written as Speed, Line1.Speed or Axis[4].Position")
            path += (step[1].casefold(),)
            area += step[1]
            is_last = len(path) == len(steps)
            dimensions = _parse_dimensions(step[2]) + (more if is_last else ())
            if prod(map(len, dimensions)) > MAX_COUNT:
                raise ValueError(f"an array has at most {MAX_COUNT} elements")
            member = _Member(area, dimensions, kind if is_last else None)
            earlier = self._members.setdefault(path, member)
            if earlier is not member and (is_last or earlier[1:] != member[1:]):
                raise ValueError(f"{earlier.area} has been declared already")
            area = earlier.area + "."


def _flatten(declarations: Declarations, prefix: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(declarations, Mapping):
        for name, kind in declarations.items():
            if isinstance(kind, Mapping) and kind:
                yield from _flatten(kind, f"{prefix}{name}.")
            else:
                yield f"{prefix}{name}", str(kind)
        return
    is_many = isinstance(declarations, Iterable) and not isinstance(declarations, str)
    for text in declarations if is_many else [declarations]:
        name, colon, kind = str(text).partition(":")
        if not colon:
            raise OptionError(f"Declare a label as NAME:TYPE, such as Speed:f32, not {text!r}.")
        yield name, kind


def _parse_type(text: str) -> tuple[LabelType, tuple[range, ...]]:
    match = _TYPE.fullmatch(text)
    if match is None or (match[1] or match[3]) not in TAG_TYPES:
        raise ValueError(f"unknown type {text!r}; the types are {', '.join(TAG_TYPES)}")
    kind = LabelType(match[1] or match[3], int(match[2] or 0))
    if kind.name in TEXT_TYPES and not 0 < kind.length <= _LONGEST_STRING:
        raise ValueError(f"a string needs a length from 1 to {_LONGEST_STRING}, as in str[32]")
    return kind, _parse_dimensions(match[4])


def _parse_dimensions(text: str | None) -> tuple[range, ...]:
    dimensions = []
    for part in [] if text is None else text.split(","):
        numbers = range(0)
        if match := _DIMENSION.fullmatch(part.strip()):
            numbers = range(int(match[1])) if match[1] else range(int(match[2]), int(match[3]) + 1)
        if not numbers:
            raise ValueError(f"a dimension is a size such as 10, or bounds as 1..10, not {part!r}")
        dimensions.append(numbers)
    return tuple(dimensions)


NO_LABELS = Labels()
