"""The ``fixed-buffer``, ``socket`` and ``random-buffer`` schemes."""

from plcproto.client.family import ProtocolFamily

FIXED_BUFFER = ProtocolFamily(
    "fixed-buffer",
    client_factory="plcproto.protocols.buffer.fixed_client:FixedBufferClientFactory",
    server_factory="plcproto.protocols.buffer.fixed:FixedBufferServerFactory",
    client="plcproto.client.messages:MessageClient",
    default_model="iq-r",
)

SOCKET = ProtocolFamily(
    "socket",
    client_factory="plcproto.protocols.buffer.socket_client:SocketClientFactory",
    server_factory="plcproto.protocols.buffer.socket_server:SocketServerFactory",
    client="plcproto.client.messages:MessageClient",
    default_model="iq-r",
)

RANDOM_BUFFER = ProtocolFamily(
    "random-buffer",
    client_factory="plcproto.protocols.buffer.random_access_client:RandomBufferClientFactory",
    server_factory="plcproto.protocols.buffer.random_access:RandomBufferServerFactory",
    driver="plcproto.protocols.buffer.random_access_client:RandomBufferDriver",
    default_model="iq-r",
)
