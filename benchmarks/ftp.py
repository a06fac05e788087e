"""A large file each way, through our FTP server and through pyftpdlib with sendfile off."""

import ftplib
import logging
import os
import re
import resource
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.harness import HOST, SCRATCH, Effort, medians, plugin, python, report, server
from plcproto import blocking

MEGABYTES = 500
BLOCK = os.urandom(1_000_000)
LOGIN = ("bench", "mark")


def _transfer(port: int, command: str, _seconds: float = 0) -> float:
    """Megabytes a second, from the command to its last reply."""
    with ftplib.FTP() as client:
        client.connect(HOST, port, timeout=120)
        client.login(*LOGIN)
        if command == "STOR" and client.nlst():
            client.delete("big")
        client.voidcmd("TYPE I")
        start, buffer = time.perf_counter(), bytearray(len(BLOCK))
        with client.transfercmd(f"{command} big") as data:
            if command == "STOR":
                for _ in range(MEGABYTES):
                    data.sendall(BLOCK)
                moved = None
            else:
                moved = sum(iter(partial(data.recv_into, buffer), 0))
        client.voidresp()
        seconds = time.perf_counter() - start
        assert (moved or client.size("big")) == MEGABYTES * len(BLOCK)
    return MEGABYTES / seconds


def _peak_megabytes(root: Path) -> float:
    """The most memory that the server of `root` has held, from Linux's /proc."""
    for child in Path(f"/proc/self/task/{os.getpid()}/children").read_text().split():
        if os.fsencode(root) in Path(f"/proc/{child}/cmdline").read_bytes():
            return (
                int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{child}/status").read_text())[0])
                / 1e3
            )
    raise SystemExit("The server has gone.")


def servers(effort: Effort) -> None:
    ours, theirs = SCRATCH / "ftp-ours", SCRATCH / "ftp-theirs"
    theirs.mkdir()
    login = ("--user", LOGIN[0], "--password", LOGIN[1])
    commands = {
        "plcproto": plugin("plc-ftp", "--listen", "{port}", "--root", str(ours), *login),
        "pyftpdlib, sendfile off": python("benchmarks.ftp", "{port}", str(theirs)),
    }
    with ExitStack() as stack:
        ports = {name: stack.enter_context(server(words)) for name, words in commands.items()}
        before = _peak_megabytes(ours)
        for work, command in (("upload", "STOR"), ("download", "RETR")):
            loads = {name: partial(_transfer, port, command) for name, port in ports.items()}
            report(f"FTP server, {MEGABYTES} MB {work}", "MB/s", medians(loads, effort))
        report("FTP server, memory growth", "MB", {"plcproto": _peak_megabytes(ours) - before})


def clients(effort: Effort) -> None:
    """From disk to disk against pyftpdlib. ftplib gets blocks as large as ours."""
    root, here = SCRATCH / "ftp-served", SCRATCH / "ftp-local"
    root.mkdir()
    with here.open("wb") as file:
        file.writelines([BLOCK] * MEGABYTES)

    def rate(move: Callable[[], object], target: Path, _seconds: float) -> float:
        target.unlink(missing_ok=True)
        start = time.perf_counter()
        move()
        seconds = time.perf_counter() - start
        assert target.stat().st_size == MEGABYTES * len(BLOCK)
        return MEGABYTES / seconds

    def store() -> None:
        with here.open("rb") as file:
            theirs.storbinary("STOR big", file, 2**17)

    def retrieve() -> None:
        with here.open("wb") as file:
            theirs.retrbinary("RETR big", file.write, 2**17)

    with (
        server(python("benchmarks.ftp", "{port}", str(root))) as port,
        blocking.connect(f"ftp://{':'.join(LOGIN)}@{HOST}:{port}?timeout=120") as ours,
        ftplib.FTP() as theirs,
    ):
        theirs.connect(HOST, port, timeout=120)
        theirs.login(*LOGIN)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for work, target, moves in (
            ("upload", root / "big", (partial(ours.put, here, "big"), store)),
            ("download", here, (partial(ours.get, "big", here), retrieve)),
        ):
            loads = {
                name: partial(rate, move, target)
                for name, move in zip(("plcproto, blocking", "ftplib"), moves, strict=True)
            }
            report(f"FTP client, {MEGABYTES} MB {work}", "MB/s", medians(loads, effort))
        growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
        report("FTP client, memory growth", "MB", {"plcproto": growth / 1e3})


def _serve_pyftpdlib(port: str, root: str) -> None:
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.servers import FTPServer

    logging.basicConfig(level=logging.WARNING)
    FTPHandler.authorizer = DummyAuthorizer()
    FTPHandler.authorizer.add_user(*LOGIN, root, perm="elrwdf")
    FTPHandler.use_sendfile = False
    FTPServer((HOST, int(port)), FTPHandler).serve_forever()


if __name__ == "__main__":
    _serve_pyftpdlib(*sys.argv[1:])
