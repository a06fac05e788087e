"""Run the benchmarks and print a Markdown table."""

import argparse
import os
import platform
from pkgutil import resolve_name

from benchmarks.harness import Effort

SUITES = (
    "slmp:servers",
    "slmp:clients",
    "modbus:servers",
    "modbus:clients",
    "ftp:servers",
    "ftp:clients",
    "simulators:memory",
    "daemon:polling",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("only", nargs="*", help=f"beginnings of suite names: {', '.join(SUITES)}")
parser.add_argument("--rounds", type=int, default=5)
parser.add_argument("--seconds", type=float, default=1.0, help="for each contender in a round")
options = parser.parse_args()

print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
print("| Work | Contender | Median | plcproto's ratio |\n|---|---|--:|--:|")
for suite in SUITES:
    if suite.startswith(tuple(options.only or [""])):
        resolve_name(f"benchmarks.{suite}")(Effort(options.rounds, options.seconds))
