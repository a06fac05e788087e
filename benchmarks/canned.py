"""The least that a Twisted server can do: ``canned PORT SIZE`` answers anything with SIZE bytes."""

import sys

from twisted.internet import protocol, reactor


class Canned(protocol.Protocol):
    reply = bytes(int(sys.argv[2]))

    def dataReceived(self, data: bytes) -> None:
        self.transport.write(self.reply)


reactor.listenTCP(int(sys.argv[1]), protocol.Factory.forProtocol(Canned), interface="127.0.0.1")
reactor.run()
