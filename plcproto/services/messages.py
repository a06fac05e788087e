"""The base of every server that carries the PLC program's own messages."""

from attrs import frozen

from plcproto.services.serving import ServerSettings, SimulatorFactory


@frozen(kw_only=True)
class MessageServerSettings(ServerSettings):
    pass


class MessageServerFactory(SimulatorFactory):
    settings_class = MessageServerSettings
