"""A crowd of idle, dripping and deaf peers does not keep a server from a good client."""

import socket
from contextlib import suppress as ignoring
from functools import partial

from twisted.trial.unittest import TestCase

from plcproto import connect, testing
from tests.framing.waiting import until

CROWD = 1000

# For each scheme: a word, and a read with a long reply.
SERVERS = {
    "slmp": ("D100", bytes.fromhex("500000ffff03000c00100001040000000000a8c003")),
    "mc1e": ("D100", bytes.fromhex("01ff0a00000000002044ff00")),
    "modbus": ("HR100", bytes.fromhex("00010000000601030000007d")),
    "mewtocol": ("DT100", b"<01#RDD0000000499**\r"),
}


def has_reply(peer):
    with ignoring(BlockingIOError):
        return bool(peer.recv(1))
    return False


class CrowdTests(TestCase):
    def setUp(self):
        """Both ends of every connection are here, and a process often begins with 1,024."""
        with ignoring(ImportError):
            import resource

            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            if 0 <= soft < 3 * CROWD:
                resource.setrlimit(resource.RLIMIT_NOFILE, (3 * CROWD, hard))
                self.addCleanup(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))

    async def gather(self, plc, count):
        """In groups, which any system's backlog holds until the server has accepted them."""
        peers, before = [], len(plc.factory.connections)
        for number in range(1, count + 1):
            peers.append(socket.create_connection((plc.host, plc.port), timeout=20))
            self.addCleanup(peers[-1].close)
            if number % 100 == 0 or number == count:
                await until(lambda: len(plc.factory.connections) == before + len(peers))
        return peers

    async def deafen(self, plc, request):
        """Add a peer that asks and never reads, until the server stops listening to it."""
        [peer] = await self.gather(plc, 1)
        transport = plc.factory.connections[-1].transport
        transport.getHandle().setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        peer.setblocking(False)
        unsent = bytearray(request * 50_000)

        def is_ignored():
            with ignoring(BlockingIOError):
                del unsent[: peer.send(unsent)]
            return transport not in transport.reactor.getReaders()

        await until(is_ignored)
        self.assertLess(len(plc.requests), 5_000)

    async def check(self, scheme):
        tag, request = SERVERS[scheme]
        plc = testing.listen(self, scheme)
        crowd = await self.gather(plc, CROWD)
        await self.deafen(plc, request)
        client = await connect(f"{plc.url}?timeout=20")
        self.addCleanup(client.close)
        dripping = crowd[::2]
        for number, drop in enumerate([request[:1], request[1:5], request[5:-1]], 1):
            for peer in dripping:
                peer.send(drop)
            await client.write(tag, number)
            self.assertEqual(await client.read(tag), number)
        self.assertEqual(len(plc.factory.connections), CROWD + 2)

        for peer in dripping:
            peer.send(request[-1:])
            peer.setblocking(False)
        for peer in dripping:
            await until(partial(has_reply, peer))
        for peer in crowd:
            peer.close()
        await until(lambda: len(plc.factory.connections) == 2)

    async def test_slmp(self):
        await self.check("slmp")

    async def test_mc1e(self):
        await self.check("mc1e")

    async def test_modbus(self):
        await self.check("modbus")

    async def test_mewtocol(self):
        await self.check("mewtocol")
