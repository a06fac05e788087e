"""``[remote.NAME]``: PLCs that the plant connects to."""

from pkgutil import resolve_name

from plcproto.client import Client
from plcproto.client.network import ReactorNetwork
from plcproto.client.urls import parse_url
from plcproto.daemon.config import Table
from plcproto.daemon.nodes import Remote
from plcproto.daemon.plant import Plant
from plcproto.errors import OptionError
from plcproto.registry import make_client


def add_remotes(plant: Plant, top: Table) -> None:
    for name, table in top.named("remote").items():
        table.allow_only("url", "serve")
        url = table.text("url")
        with table.blamed("url"):
            client = make_client(url, ReactorNetwork(plant.reactor))
            if not isinstance(client, Client):
                raise OptionError("That protocol has no devices; see [[exchange]] and [[mirror]].")
        remote = Remote(name, str(parse_url(url)), client)
        with table.blamed():
            plant.add_node(remote)
        plant.add(remote)
        for entry in table.listed("serve"):
            with entry.blamed():
                resolve_name("plcproto.daemon.sharing:share")(plant, remote, entry)
