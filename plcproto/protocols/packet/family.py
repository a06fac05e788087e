"""The ``packet`` scheme."""

from plcproto.client.family import ProtocolFamily

PACKET = ProtocolFamily(
    "packet",
    client_factory="plcproto.protocols.packet.client:PacketClientFactory",
    server_factory="plcproto.protocols.packet.server:PacketServerFactory",
    client="plcproto.protocols.packet.client:PacketClient",
    default_model="iq-r",
)
