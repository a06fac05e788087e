"""``twistd plc-mc1e``."""

from plcproto.protocols.mc1e.family import MC1E
from plcproto.services.messages import MessagePluginOptions
from plcproto.services.tap import makeService

__all__ = ["Options", "makeService"]


class Options(MessagePluginOptions):
    family = MC1E
    default_listen = "5011"
