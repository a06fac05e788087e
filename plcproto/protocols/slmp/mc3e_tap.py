"""``twistd plc-mc3e``."""

from plcproto.protocols.slmp.family import MC3E
from plcproto.protocols.slmp.tap import StationOptions
from plcproto.services.tap import makeService

__all__ = ["Options", "makeService"]


class Options(StationOptions):
    family = MC3E
