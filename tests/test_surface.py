"""What is public stays as it is, unless somebody means to change it."""

from difflib import unified_diff

from twisted.trial.unittest import SynchronousTestCase

from tests.surface import LISTING, listing


class SurfaceTests(SynchronousTestCase):
    def test_the_public_surface_is_as_listed(self):
        pinned = LISTING.read_text(encoding="utf-8").splitlines()
        changes = list(unified_diff(pinned, listing().splitlines(), "listed", "found", lineterm=""))
        advice = (
            "The public surface has changed. A line that is gone may break users' programs."
            " If the change is meant, run `python -m tests.surface` and commit the listing."
        )
        self.assertFalse(bool(changes), "\n".join([advice, *changes]))
