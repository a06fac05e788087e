"""``[remote.NAME]``: PLCs that the plant connects to."""

from pkgutil import resolve_name
from typing import TypeVar

from plcproto.client import Client
from plcproto.client.network import ReactorNetwork
from plcproto.client.urls import parse_url
from plcproto.daemon.config import Table
from plcproto.daemon.nodes import Remote
from plcproto.daemon.plant import Plant
from plcproto.errors import OptionError
from plcproto.registry import make_client

C = TypeVar("C")


def client_of(plant: Plant, table: Table, kind: type[C], carries: str) -> C:
    """The unconnected client for the `url` of `table`, whose protocol must be of `kind`."""
    url = table.text("url")
    with table.blamed("url"):
        client = make_client(url, ReactorNetwork(plant.reactor))
        if not isinstance(client, kind):
            raise OptionError(f"{parse_url(url).scheme}:// carries no {carries}.")
    return client


def add_remotes(plant: Plant, top: Table) -> None:
    for name, table in top.named("remote").items():
        table.allow_only("url", "serve")
        client = client_of(plant, table, Client, "devices")
        remote = Remote(name, str(parse_url(table.text("url"))), client)
        with table.blamed():
            plant.add_node(remote)
        plant.add(remote)
        for entry in table.listed("serve"):
            with entry.blamed():
                resolve_name("plcproto.daemon.sharing:share")(plant, remote, entry)
