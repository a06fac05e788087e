"""The ``mc1e`` scheme."""

from plcproto.client.family import ProtocolFamily

MC1E = ProtocolFamily(
    "mc1e",
    client_factory="plcproto.protocols.mc1e.client:MC1EClientFactory",
    server_factory="plcproto.protocols.mc1e.server:MC1EServerFactory",
    driver="plcproto.protocols.mc1e.driver:MC1EDriver",
    relay_factory="plcproto.protocols.mc1e.relay:MC1ERelayFactory",
    default_model="a",
)
