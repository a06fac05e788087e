"""Checks that run a known 1E or random access buffer frame in each role, cut at every offset."""

import json

from twisted.internet.task import Clock

from plcproto import RequestRejected, Simulator
from tests.vectors import connected, contents, cuts, sent


def simulator_for(vector, memory, cpu):
    simulator = Simulator(vector.model, write_in_run=vector.state.get("write_in_run", True))
    getattr(simulator, cpu.lower())()
    simulator.memory.update(memory)
    return simulator


def start(vector, factory, call):
    """A client that has made `call`, after whatever registration comes first; and the result."""
    options = {"model": vector.model, **vector.options}
    if "timer" in dir(factory.options_class):
        options["timer"] = 10
    client = connected(factory(clock=Clock(), **options))
    if call is not vector.state.get("registered") and "monitor" in call[0]:
        # With no list in the vector, the PLC has lost the one that the client gave it.
        lost = [call[0].replace("read", "register"), [[1, 0] if "extension" in call[0] else "M0"]]
        method, places = vector.state.get("registered", lost)
        getattr(client, method)(places)
        frame = sent(client)
        client.dataReceived(
            b"%02X00" % (int(frame[:2], 16) | 0x80)
            if vector.options.get("code") == "ascii"
            else bytes([frame[0] | 0x80, 0])
        )
    method, *arguments = call
    return client, getattr(client, method)(*map(unspelled, arguments))


def unspelled(value):
    return bytes.fromhex(value["hex"]) if isinstance(value, dict) and "hex" in value else value


def check_server(test, vector, factory, client_factory):
    cpu = vector.state.get("cpu", "RUN")
    expected = simulator_for(vector, vector.memory | vector.after, vector.cpu_after or cpu)
    is_udp = vector.state.get("udp")
    for code in ("auto", vector.options.get("code", "binary")):
        for *pieces, last in [[vector.request]] if is_udp else cuts(vector.request):
            simulator = simulator_for(vector, vector.memory, cpu)
            server = connected(factory(simulator, clock=Clock(), code=code))
            if registration := vector.state.get("registered"):
                server.dataReceived(sent(start(vector, client_factory, registration)[0]))
                sent(server)
            for piece in pieces:
                server.dataReceived(piece)
            test.assertEqual(sent(server), b"")
            (server.datagram_received if is_udp else server.dataReceived)(last)
            test.assertEqual(sent(server), vector.response)
            test.assertEqual(contents(simulator), contents(expected))
            test.assertEqual(simulator.state, expected.state)


def check_client(test, vector, factory):
    for pieces in cuts(vector.response):
        client, answer = start(vector, factory, vector.call)
        if not vector.unsendable:
            test.assertEqual(sent(client), vector.request)
        for piece in pieces:
            if vector.end_code != "5B":  # That one is whole before its pad.
                test.assertNoResult(answer)
            client.dataReceived(piece)
        if vector.end_code:
            error = test.failureResultOf(answer, RequestRejected).value
            test.assertEqual(error.code, int(vector.end_code, 16))
            test.assertIn(f"end code {vector.end_code}", str(error))
        else:
            result = test.successResultOf(answer)
            result = {"hex": result.hex()} if isinstance(result, bytes) else result
            test.assertEqual(json.dumps(result), json.dumps(vector.result))  # True is not 1.
        test.assertFalse(client.transport.disconnecting)
