"""``twistd plc-mc3e``."""

from plcproto.protocols.slmp.family import MC3E
from plcproto.services.tap import PluginOptions, makeService

__all__ = ["Options", "makeService"]


class Options(PluginOptions):
    family = MC3E
    default_listen = "5010"
