"""The tag language: what ``D200:f32[4]`` names, and how its value is laid out in memory."""

from plcproto.tags.devices import DECIMAL, HEX, OCTAL, WORD_AND_BIT, Device, Numbering, Span
from plcproto.tags.grammar import Tag, parse_tag
from plcproto.tags.locations import Location, Notation
from plcproto.tags.values import Typed, Value, ValueFormat

__all__ = [
    "DECIMAL",
    "HEX",
    "OCTAL",
    "WORD_AND_BIT",
    "Device",
    "Location",
    "Notation",
    "Numbering",
    "Span",
    "Tag",
    "Typed",
    "Value",
    "ValueFormat",
    "parse_tag",
]
