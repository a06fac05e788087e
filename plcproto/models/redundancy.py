"""The CPUs that can be one of a redundant pair."""

from collections.abc import Mapping
from typing import NamedTuple


class Redundancy(NamedTuple):
    """The bits that show a system's role, and the devices that each system keeps to itself."""

    control: str
    standby: str
    untracked: frozenset[str]


REDUNDANCY: Mapping[str, Redundancy] = {
    "iq-r": Redundancy("SM1634", "SM1635", frozenset({"SM", "SD"})),  # SH-081257ENG
}
