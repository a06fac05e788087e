"""The ``slmp`` and ``mc3e`` schemes."""

from plcproto.client.family import ProtocolFamily

SLMP = ProtocolFamily(
    "slmp",
    client_factory="plcproto.protocols.slmp.client:SLMPClientFactory",
    server_factory="plcproto.protocols.slmp.server:SLMPServerFactory",
    driver="plcproto.protocols.slmp.driver:SLMPDriver",
    relay_factory="plcproto.protocols.slmp.relay:SLMPRelayFactory",
    default_model="iq-r",
)

MC3E = ProtocolFamily(
    "mc3e",
    client_factory="plcproto.protocols.slmp.client:MC3EClientFactory",
    server_factory="plcproto.protocols.slmp.server:MC3EServerFactory",
    driver="plcproto.protocols.slmp.driver:SLMPDriver",
    relay_factory="plcproto.protocols.slmp.relay:SLMPRelayFactory",
    default_model="q",
)
