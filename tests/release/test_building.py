import subprocess
from pathlib import Path

import pytest

from tests.support import programs
from tests.support.release import CHECKOUT, archive

ORIGINS = """
import json, sys
from dcmconf import *
print(json.dumps([each.__file__ for name, each in sys.modules.items() if name.split(".")[0] == "dcmconf"]))
"""


def test_the_release_runs_its_own_code_even_from_inside_the_checkout(release, monkeypatch):
    monkeypatch.chdir(CHECKOUT.root)
    monkeypatch.setenv("PYTHONPATH", str(CHECKOUT.root))
    origins = release.python(ORIGINS).json
    assert len(origins) > 30 and all(Path(each).is_relative_to(release.root) for each in origins)
    with release.popen("--version", env={"PYTHONVERBOSE": "1"}, stderr=subprocess.PIPE, text=True) as process:
        assert str(release.root / "dcmconf/__main__.py") in process.communicate()[1]


def test_without_the_history_the_tests_skip_even_in_ci(tmp_path, monkeypatch):
    programs.need("git")
    monkeypatch.setenv("CI", "1")
    with pytest.raises(pytest.skip.Exception, match=r"no \.git"):
        archive(tmp_path)
    programs.run("git", "init", tmp_path)
    with pytest.raises(pytest.skip.Exception, match="unshallow"):
        archive(tmp_path)
