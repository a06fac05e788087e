"""``check``."""

from argparse import Namespace
from typing import Any


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("check", help=_check.__doc__, description=_check.__doc__)
    parser.add_argument("config", metavar="CONFIG", help="the file that 'twistd plc' is to run")
    parser.set_defaults(run=_check)


def _check(options: Namespace) -> None:
    """Check a configuration file, without opening a port or writing a file."""
    from plcproto.daemon.plant import Plant
    from plcproto.framing.reactor import default_reactor

    plant = Plant.load(options.config, default_reactor())
    count = len(plant.nodes)
    print(f"{options.config} is valid: {count} PLC{'' if count == 1 else 's'}.")
