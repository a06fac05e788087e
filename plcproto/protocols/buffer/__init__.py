"""Fixed buffer, socket and random access buffer communication (SH-081257ENG sections 1.4-1.6)."""

from typing import TYPE_CHECKING

from plcproto.protocols import lazy_exports

if TYPE_CHECKING:
    from plcproto.protocols.buffer.fixed import FixedBufferServerFactory, FixedBufferServerProtocol
    from plcproto.protocols.buffer.fixed_client import (
        FixedBufferClientFactory,
        FixedBufferClientProtocol,
    )
    from plcproto.protocols.buffer.random_access import (
        RandomBufferServerFactory,
        RandomBufferServerProtocol,
    )
    from plcproto.protocols.buffer.random_access_client import (
        RandomBufferClientFactory,
        RandomBufferClientProtocol,
    )
    from plcproto.protocols.buffer.socket_client import SocketClientFactory, SocketClientProtocol
    from plcproto.protocols.buffer.socket_server import SocketServerFactory, SocketServerProtocol

__all__ = [
    "FixedBufferClientFactory",
    "FixedBufferClientProtocol",
    "FixedBufferServerFactory",
    "FixedBufferServerProtocol",
    "RandomBufferClientFactory",
    "RandomBufferClientProtocol",
    "RandomBufferServerFactory",
    "RandomBufferServerProtocol",
    "SocketClientFactory",
    "SocketClientProtocol",
    "SocketServerFactory",
    "SocketServerProtocol",
]

_HOMES = {
    "FixedBufferClient": "fixed_client",
    "FixedBufferServer": "fixed",
    "RandomBufferClient": "random_access_client",
    "RandomBufferServer": "random_access",
    "SocketClient": "socket_client",
    "SocketServer": "socket_server",
}

__getattr__ = lazy_exports(
    __name__,
    {end + part: home for end, home in _HOMES.items() for part in ("Factory", "Protocol")},
)
