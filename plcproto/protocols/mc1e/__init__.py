"""The MC protocol's 1E frame, of the A series (SH-080192) and the FX3."""

from typing import TYPE_CHECKING

from plcproto.protocols import lazy_exports

if TYPE_CHECKING:
    from plcproto.protocols.mc1e.client import AbnormalEnd, MC1EClientFactory, MC1EClientProtocol
    from plcproto.protocols.mc1e.server import MC1EServerFactory, MC1EServerProtocol

__all__ = [
    "AbnormalEnd",
    "MC1EClientFactory",
    "MC1EClientProtocol",
    "MC1EServerFactory",
    "MC1EServerProtocol",
]

__getattr__ = lazy_exports(
    __name__, {name: "server" if "Server" in name else "client" for name in __all__}
)
