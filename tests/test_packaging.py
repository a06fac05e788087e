"""What a user gets from a wheel, away from this checkout."""

import os
import shutil
import site
import sys
import zipfile
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from plcproto import __version__
from tests.processes import ROOT, folder, run

PLUGINS = ("plc-slmp", "plc-mc3e")


def modules(root):
    files = (path for path in root.glob("plcproto/**/*.*") if "__pycache__" not in path.parts)
    return {path.relative_to(root).as_posix() for path in files}


class WheelTests(SynchronousTestCase):
    def build(self, work):
        source = work / "source"
        for name in ("plcproto", "twisted", "tests"):
            litter = shutil.ignore_patterns("__pycache__", "dropin.cache")
            shutil.copytree(ROOT / name, source / name, ignore=litter)
        for name in ("README.md", "pyproject.toml", "setup.cfg", "setup.py"):
            shutil.copy(ROOT / name, source)
        # With neither --wheel nor --sdist, the wheel is built from the sdist, which tests both.
        result = run(sys.executable, "-m", "build", "--no-isolation", "-o", work, source, cwd=work)
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        return source, work / f"plcproto-{__version__}-py3-none-any.whl"

    def test_the_wheel_is_complete_and_twistd_finds_its_plugins(self):
        work = folder(self)
        source, path = self.build(work)
        installed, metadata = work / "installed", f"plcproto-{__version__}.dist-info/"
        with zipfile.ZipFile(path) as wheel:
            self.assertEqual(
                {name for name in wheel.namelist() if not name.startswith(metadata)},
                modules(source) | {"plcproto/py.typed", "twisted/plugins/plcproto_plugins.py"},
            )
            self.assertIn(
                b"plcproto = plcproto.__main__:run", wheel.read(metadata + "entry_points.txt")
            )
            wheel.extractall(installed)

        def python(code, *words):
            # -S leaves out the .pth file through which an editable install finds the checkout.
            paths = os.pathsep.join([str(installed), *site.getsitepackages()])
            environment = os.environ | {"PYTHONPATH": paths}
            result = run(sys.executable, "-S", "-c", code, *words, cwd=work, env=environment)
            self.assertEqual(result.returncode, 0, result.stderr)
            return result.stdout

        home = python("import plcproto; print(plcproto.__path__[0], end='')")
        self.assertEqual(Path(home), installed / "plcproto")
        twistd = "from twisted.scripts.twistd import run; run()"
        listing = python(twistd, "--help")
        for plugin in PLUGINS:
            self.assertIn(f" {plugin} ", listing)
        self.assertIn("--listen", python(twistd, PLUGINS[0], "--help"))
