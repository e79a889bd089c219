"""The last release, built from git's history and run beside the checkout."""

import atexit
import compileall
import functools
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support import programs
from tests.support.sites import Outcome

COMMIT = "a1d70250dbce80b2ad27fc1a9553e88b6394a4ca"

_BATCH = """
import io, json, sys
from dcmconf.cli import main

outcomes = []
for arguments in json.loads(sys.argv[1]):
    sys.argv, code = ["dcmconf", *arguments], 0
    sys.stdout, sys.stderr = streams = [io.TextIOWrapper(io.BytesIO(), "utf-8") for _ in range(2)]
    try:
        main()
    except SystemExit as stop:
        code = int(stop.code or 0)
    finally:
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    outcomes.append([code, *(stream.detach().getvalue().decode("latin-1") for stream in streams)])
json.dump(outcomes, sys.stdout)
"""


@dataclass(frozen=True)
class Version:
    """The dcmconf in `root`, always in a process of its own. `env` adds to the test's environment."""

    root: Path

    @property
    def hospital(self):
        return self.root / "examples/hospital.yaml"

    def environment(self, env=None):
        return {**os.environ, **(env or {}), "PYTHONPATH": str(self.root), "PYTHONSAFEPATH": "1"}

    def cli(self, *arguments, code=0, env=None, stdin=b""):
        return self._run(["-m", "dcmconf", *arguments], code, env, stdin)

    def python(self, source, *arguments, code=0, env=None, stdin=b""):
        return self._run(["-c", source, *arguments], code, env, stdin)

    def batch(self, *commands, code=0, env=None):
        """Pays for one start only. A command is a list of arguments, or a line as a shell would split it."""
        lists = [shlex.split(each) if isinstance(each, str) else list(map(str, each)) for each in commands]
        outcomes = [
            Outcome(status, data.encode("latin-1"), err.encode("latin-1").decode())
            for status, data, err in self.python(_BATCH, json.dumps(lists), env=env).json
        ]
        for arguments, outcome in zip(lists, outcomes, strict=True):
            assert code is None or outcome.code == code, (arguments, outcome)
        return outcomes

    def popen(self, *arguments, env=None, **options):
        """The command line, started and left to the caller to end."""
        return subprocess.Popen(
            [*programs.DCMCONF, *map(str, arguments)],
            env=self.environment(env),
            **{"stdin": subprocess.DEVNULL, **options},
        )

    def _run(self, arguments, code, env, stdin):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            env=self.environment(env),
            input=stdin,
            capture_output=True,
            timeout=120,
        )
        outcome = Outcome(done.returncode, done.stdout, done.stderr.decode())
        assert code is None or outcome.code == code, outcome.err or outcome
        return outcome


CHECKOUT = Version(programs.REPOSITORY)


def archive(repository):
    """Skips even in CI, whose clones are often shallow: no package could supply the history."""
    if not (repository / ".git").exists():
        pytest.skip(f"release {COMMIT[:7]} is built from git's history, and there is no .git")
    git = [programs.need("git"), f"--git-dir={repository / '.git'}"]
    if subprocess.run([*git, "cat-file", "-e", COMMIT], capture_output=True).returncode:
        pytest.skip(f"release {COMMIT[:7]} is not in this clone's history; try 'git fetch --unshallow'")
    return subprocess.run([*git, "archive", COMMIT], stdout=subprocess.PIPE, check=True).stdout


@functools.cache
def build():
    """The release, unpacked once for all the tests of this process."""
    data = archive(programs.REPOSITORY)
    root = Path(tempfile.mkdtemp(prefix="dcmconf-release-")).resolve()
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(data)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # New in Python 3.11.4.
        files.extractall(root)
    compileall.compile_dir(root / "dcmconf", quiet=1)
    release = Version(root)
    imported = release.python("import dcmconf; print(dcmconf.__file__)").out.strip()
    assert Path(imported).is_relative_to(root), f"{imported} was imported in place of the release"
    return release
