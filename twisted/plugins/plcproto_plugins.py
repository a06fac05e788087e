"""plcproto's twistd plugins. Every run of twistd imports this file, so it holds only names."""

from twisted.application.service import ServiceMaker

slmp = ServiceMaker(
    "plcproto SLMP",
    "plcproto.protocols.slmp.tap",
    "Simulate or poll a Mitsubishi PLC over SLMP.",
    "plc-slmp",
)
mc3e = ServiceMaker(
    "plcproto MC 3E",
    "plcproto.protocols.slmp.mc3e_tap",
    "Simulate or poll a PLC over the MC protocol's 3E frame.",
    "plc-mc3e",
)
