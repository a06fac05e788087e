"""``[[mirror]]`` and ``[[ftp_server]]``: fetching PLCs' files, and taking those that they send."""

from attrs import frozen

from plcproto.daemon.config import Table
from plcproto.daemon.plant import Plant
from plcproto.daemon.remotes import client_of
from plcproto.daemon.simulated import PortSettings
from plcproto.errors import OptionError
from plcproto.protocols.ftp.client import FTPClient
from plcproto.protocols.ftp.mirroring import Mirror, MirrorSettings
from plcproto.protocols.ftp.server import FTPServerFactory
from plcproto.protocols.ftp.server_settings import FTPSettings
from plcproto.services.simulating import load_program
from plcproto.settings import option, path, program


@frozen(kw_only=True)
class _FolderSettings(FTPSettings):
    root: str | None = option(None, path)
    on_file: str | None = option(None, program)


def add_mirrors(plant: Plant, top: Table) -> None:
    for table in top.listed("mirror"):
        settings = table.settings(MirrorSettings, "url", "from")
        client = client_of(plant, table, FTPClient, "files")
        with table.blamed():
            source = table.folder / table.text("from") if "from" in table.values else None
            if bool(source) == bool(settings.to):
                raise OptionError("It needs either to = FOLDER or from = FOLDER.")
            mirror = Mirror.of(client, settings, source)
        if plant.shard.owns(client._peer):
            plant.when_opened(table, mirror.prepare)
            plant.add(mirror)


def add_ftp_servers(plant: Plant, top: Table) -> None:
    for table in top.listed("ftp_server"):
        table.text("root")
        keywords = table.keywords(_FolderSettings, "listen", "faults")
        ports = PortSettings.of(table)
        with table.blamed():
            if "on_file" in keywords:
                keywords["on_file"] = load_program(keywords["on_file"])
            factory = FTPServerFactory(faults=ports.faults, clock=plant.reactor, **keywords)
            plant.serve(table, "ftps" if factory.tls else "ftp", factory, ports.listen)
