"""The asking end of a MODBUS/TCP connection."""

from plcproto.client.factory import ClientFactory
from plcproto.framing.asking import AskingProtocol
from plcproto.framing.queue import RequestQueue
from plcproto.framing.splitting import FramingError
from plcproto.protocols.modbus import frames
from plcproto.protocols.modbus.commands import ModbusCommands
from plcproto.protocols.modbus.options import ModbusOptions


class ModbusClientProtocol(AskingProtocol, ModbusCommands):
    """One connection, with each function as a method."""

    ids = 0x10000
    max_frame = frames.MAX_FRAME
    silence_hint = (
        "Many devices stay silent when the unit id is not theirs (try unit=255 or unit=0), and so"
        " does a port that expects RTU frames."
    )

    def __init__(self, queue: RequestQueue, options: ModbusOptions, *, owns_queue: bool = True):
        AskingProtocol.__init__(self, queue, owns_queue=owns_queue)
        ModbusCommands.__init__(self, queue, options.unit)

    def frame_size(self, seen: bytes) -> int | None:
        size = frames.frame_size(seen)
        if size is not None and not frames.is_modbus(seen):
            raise FramingError("it is not a MODBUS/TCP frame")
        return size

    def reply_id(self, frame: bytes) -> int:
        return frame[0] << 8 | frame[1]


class ModbusClientFactory(ClientFactory):
    protocol = ModbusClientProtocol
    options_class = ModbusOptions
