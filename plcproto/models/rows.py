"""Looking a model up in a protocol's table."""

from collections.abc import Collection, Mapping
from typing import TypeVar

from plcproto.errors import OptionError

T = TypeVar("T")


def check_speaks(model: str, speakers: Collection[str]) -> None:
    if model not in speakers:
        raise OptionError(f"Model {model} does not speak this protocol; {', '.join(speakers)} do.")


def find_row(model: str, table: Mapping[str, T]) -> T:
    check_speaks(model, table)
    return table[model]
