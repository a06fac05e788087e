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
modbus = ServiceMaker(
    "plcproto MODBUS",
    "plcproto.protocols.modbus.tap",
    "Simulate or poll a device over MODBUS/TCP.",
    "plc-modbus",
)
mewtocol = ServiceMaker(
    "plcproto MEWTOCOL",
    "plcproto.protocols.mewtocol.tap",
    "Simulate or poll a Panasonic PLC over MEWTOCOL.",
    "plc-mewtocol",
)
