"""``twistd plc-mewtocol``."""

from plcproto.protocols.mewtocol.family import MEWTOCOL, MEWTOCOL_DAT
from plcproto.services.tap import PluginOptions, makeService

__all__ = ["Options", "makeService"]


class Options(PluginOptions):
    family = MEWTOCOL
    variants = {"dat": MEWTOCOL_DAT}  # noqa: RUF012
    default_listen = "9094"
