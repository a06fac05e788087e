"""``twistd plc``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twisted.application.service import IService
from twisted.python import usage

from plcproto.daemon.plant import Plant, Shard
from plcproto.framing.reactor import default_reactor
from plcproto.services.tap import one_line_errors

DEMONSTRATION = Path(__file__).with_name("demonstration.toml")


class Options(usage.Options):
    optParameters = (
        ("config", "c", None, "The plant's file. Without it, a demonstration runs on loopback."),
        ("shard", None, "1/1", "Take only this share, I/N, of the remote PLCs."),
    )

    def parseOptions(self, options: Sequence[str] | None = None) -> None:
        with one_line_errors("plc"):
            super().parseOptions(options)


def makeService(options: Options, reactor: Any = None) -> IService:
    with one_line_errors("plc"):
        path = DEMONSTRATION if options["config"] is None else options["config"]
        plant = Plant.load(path, reactor or default_reactor(), Shard.parse(options["shard"]))
        plant.open()
    return plant
