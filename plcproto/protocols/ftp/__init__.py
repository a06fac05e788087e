"""FTP and explicit FTPS, as PLCs speak them and as ordinary servers do."""

from typing import TYPE_CHECKING

from plcproto.protocols import lazy_exports

if TYPE_CHECKING:
    from plcproto.protocols.ftp.client import FTPClient, FTPClientFactory, FTPClientProtocol
    from plcproto.protocols.ftp.server import (
        FTPServerFactory,
        FTPServerProtocol,
        FTPSServerFactory,
        ReceivedFile,
    )

__all__ = [
    "FTPClient",
    "FTPClientFactory",
    "FTPClientProtocol",
    "FTPSServerFactory",
    "FTPServerFactory",
    "FTPServerProtocol",
    "ReceivedFile",
]

__getattr__ = lazy_exports(
    __name__, {name: "client" if "Client" in name else "server" for name in __all__}
)
