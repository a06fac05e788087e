"""Exchanges of several frames, requests that get no reply, and learning from silence."""

from twisted.internet.defer import CancelledError

from plcproto import ConnectionFailed, RequestRejected, RequestTimeout
from plcproto.framing.questions import Continue
from tests.framing import test_answering, test_asking
from tests.framing.toy import Line


class Pages(Line):
    """Asks for more for as long as the reply is MORE."""

    def read_reply(self, frame):
        text = super().read_reply(frame)
        return Continue(Pages("next")) if text == "MORE" else text


class Remark(Line):
    expects_reply = False


class Louder(Line):
    def unanswered(self):
        self.text += "!"


class ContinueTests(test_asking.AskingTestCase):
    def test_the_sequel_goes_before_all_else_and_gives_the_result(self):
        wire = self.start()
        earlier_turn = self.queue.next_turn()
        asked = self.queue.ask(Pages("a"))
        self.ask("b", turn=earlier_turn)
        for reply in (b"0 MORE\n", b"0 MORE\n", b"0 END\n"):
            self.assertNoResult(asked)
            wire.feed(reply)
        self.assertEqual(wire.take(), b"0 a\n0 next\n0 next\n0 b\n")
        self.assertEqual(self.successResultOf(asked), "END")

    def test_each_frame_has_a_timeout_of_its_own(self):
        wire = self.start()
        asked = self.queue.ask(Pages("a"))
        for _ in range(3):
            self.clock.advance(0.9)
            wire.feed(b"0 MORE\n")
        self.clock.advance(0.9)
        self.assertNoResult(asked)
        self.clock.advance(0.1)
        self.error(asked, RequestTimeout)

    def test_a_cancelled_exchange_is_seen_through(self):
        wire = self.start()
        asked, later = self.queue.ask(Pages("a")), self.ask("b")
        asked.cancel()
        self.error(asked, CancelledError)
        for reply in (b"0 MORE\n", b"0 END\n", b"0 B\n"):
            wire.feed(reply)
        self.assertEqual((wire.take(), self.successResultOf(later)), (b"0 a\n0 next\n0 b\n", "B"))

    def test_a_refusal_ends_it(self):
        wire = self.start()
        asked = self.queue.ask(Pages("a"))
        wire.feed(b"0 MORE\n")
        wire.feed(b"0 NO\n")
        self.error(asked, RequestRejected)

    def test_bytes_that_came_before_the_sequel_left_do_not_answer_it(self):
        wire = self.start()
        asked = self.queue.ask(Pages("a"))
        wire.feed(b"0 MORE\n0 END\n")
        self.failureResultOf(asked)
        self.assertEqual(wire.take(), b"0 a\n")

    def test_on_a_new_connection_a_read_starts_over_and_a_write_does_not(self):
        for changes in (False, True):
            wire = self.start(retries=1)
            asked = self.queue.ask(Pages("a", changes))
            wire.feed(b"0 MORE\n")
            wire.lose()
            self.assertEqual(self.connect().take(), b"" if changes else b"0 a\n")
        self.assertTrue(self.error(asked, ConnectionFailed).outcome_unknown)


class NoReplyTests(test_asking.AskingTestCase):
    def test_it_waits_its_turn_and_holds_up_nothing(self):
        wire = self.start()
        _, remark, later = self.ask("a"), self.queue.ask(Remark("b")), self.ask("c")
        self.assertNoResult(remark)
        wire.feed(b"0 A\n")
        self.assertIsNone(self.successResultOf(remark))
        wire.feed(b"0 C\n")
        self.assertEqual((wire.take(), self.successResultOf(later)), (b"0 a\n0 b\n0 c\n", "C"))

    def test_silence_is_no_timeout(self):
        wire = self.start()
        self.successResultOf(self.queue.ask(Remark("a")))
        self.clock.advance(5)
        self.assertEqual((wire.disconnecting, self.clock.calls), (False, []))


class UnansweredTests(test_asking.AskingTestCase):
    def test_a_retry_is_framed_after_the_question_has_heard(self):
        self.start(retries=1)
        self.queue.ask(Louder("a"))
        self.clock.advance(1)
        self.assertEqual(self.connect().take(), b"0 a!\n")

    def test_a_lost_connection_is_not_silence(self):
        wire = self.start(retries=1)
        self.queue.ask(Louder("a"))
        wire.lose()
        self.assertEqual(self.connect().take(), b"0 a\n")


class MidMessageTests(test_answering.AnsweringTestCase):
    def test_recipes_rest_on_that_connection_alone(self):
        wire, other = self.start(), self.connect()
        wire.protocol.answer_as_ever(b"a\n", lambda frame: b"as ever\n")
        wire.protocol.skips_recipes = True
        for data in (b"a\n", b"a", b"\n"):
            wire.feed(data)
            other.feed(data)
        self.assertEqual((wire.take(), other.take()), (b"A\n" * 2, b"as ever\n" * 2))
