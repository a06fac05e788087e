"""Known frames in both roles, with the stream cut at every offset."""

import json

from attrs import evolve
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from plcproto import RequestRejected, RequestTimeout, Simulator
from plcproto.models import find_model
from plcproto.protocols.slmp import SLMPClientFactory, SLMPServerFactory
from tests.vectors import connected, contents, cuts, for_each, load, reply_to, sent

VECTORS = load("slmp")


def simulator_for(vector, memory, cpu):
    model = find_model(vector.model)
    if "type" in vector.state:
        model = evolve(model, type_name=vector.state["type"][0], type_code=vector.state["type"][1])
    simulator = Simulator(model, write_in_run=vector.state.get("write_in_run", True))
    getattr(simulator, cpu.lower())()
    simulator.memory.update(memory)
    return simulator


@for_each(VECTORS.values())
class ServerTests(SynchronousTestCase):
    def check(self, vector):
        cpu = vector.state.get("cpu", "RUN")
        expected = simulator_for(vector, vector.memory | vector.after, vector.cpu_after or cpu)
        for pieces in cuts(vector.request):
            simulator = simulator_for(vector, vector.memory, cpu)
            password = vector.state.get("password")
            code = vector.state.get("code", "auto")
            server = connected(
                SLMPServerFactory(simulator, clock=Clock(), code=code, remote_password=password)
            )
            if vector.follows:
                server.dataReceived(VECTORS[vector.follows].request)
                sent(server)
            self.assertEqual(reply_to(server, pieces), vector.response)
            self.assertEqual(contents(simulator), contents(expected))
            self.assertEqual(simulator.state, expected.state)


def renumbered(frame, vector, serial):
    """A 4E `frame` with the serial number that the client chose, and a zero reserved field."""
    if vector.options.get("frame") != "4e":
        return frame
    if vector.options.get("code") == "ascii":
        return frame[:4] + b"%04X0000" % serial + frame[12:]
    return frame[:2] + serial.to_bytes(4, "little") + frame[6:]


@for_each(vector for vector in VECTORS.values() if vector.call)
class ClientTests(SynchronousTestCase):
    def call(self, client, vector):
        method, *arguments = vector.call
        return getattr(client, method)(*arguments, **vector.keywords)

    def check(self, vector):
        for *pieces, last in cuts(renumbered(vector.response, vector, 1)):
            clock = Clock()
            client = connected(SLMPClientFactory(clock=clock, model=vector.model, **vector.options))
            if vector.follows:
                self.call(client, VECTORS[vector.follows])
                client.dataReceived(VECTORS[vector.follows].response)
                sent(client)
            answer = self.call(client, vector)
            if not vector.unsendable:
                self.assertEqual(sent(client), renumbered(vector.request, vector, 1))
            for piece in pieces:
                client.dataReceived(piece)
            self.assertNoResult(answer)
            client.dataReceived(last)
            if not vector.response:
                clock.advance(5)
                self.failureResultOf(answer, RequestTimeout)
            elif vector.end_code:
                error = self.failureResultOf(answer, RequestRejected).value
                self.assertEqual(error.code, int(vector.end_code, 16))
                self.assertIn(vector.end_code, str(error))
            else:
                # JSON makes tuples lists, and tells True from 1.
                result = self.successResultOf(answer)
                self.assertEqual(json.dumps(result), json.dumps(vector.result))
