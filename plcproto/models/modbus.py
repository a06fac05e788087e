"""A plain MODBUS device."""

from plcproto.models.model import Model
from plcproto.tags import Device, Notation, ValueFormat

_ALL = (range(0x10000),)

TABLES = Notation(
    [
        Device("CO", 1, _ALL),
        Device("DI", 1, _ALL, read_only=_ALL),
        Device("HR", 16, _ALL),
        Device("IR", 16, _ALL, read_only=_ALL),
    ],
    references={"0": "CO", "1": "DI", "3": "IR", "4": "HR"},
)

MODBUS = Model(
    "modbus", TABLES, "MODBUS", 0, value_format=ValueFormat(high_word_first=True, swap_text=True)
)
