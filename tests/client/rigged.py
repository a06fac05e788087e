"""A test case with a client joined to a simulator in memory."""

from twisted.trial.unittest import SynchronousTestCase

from plcproto.testing import join


class RiggedTestCase(SynchronousTestCase):
    def start(self, url="slmp?model=q", *faults, **settings):
        self.rig = rig = join(url, faults=faults, **settings)
        self.memory, self.result = rig.simulator.memory, rig.result
        self.addCleanup(self.close, rig)
        return rig.client

    def close(self, rig):
        rig.result(rig.client.close())
        rig.factory.disconnect()
        self.assertEqual(rig.clock.getDelayedCalls(), [])

    def error(self, call, kind):
        return self.assertRaises(kind, self.result, call)

    def sent(self):
        """The requests since the last look, such as ``"0401 D0[2]"``."""
        requests, self.rig.requests[:] = self.rig.requests[:], []
        return [" ".join([each.command, *map(str, each.spans)]) for each in requests]
