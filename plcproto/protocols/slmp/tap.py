"""``twistd plc-slmp``."""

from plcproto.protocols.slmp.family import SLMP
from plcproto.services.tap import PluginOptions, makeService

__all__ = ["Options", "makeService"]


class Options(PluginOptions):
    family = SLMP
    default_listen = "5010"
