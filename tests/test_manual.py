"""The manual's commands run, and its lists are whole."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import dcmconf
from dcmconf.directory.checks import RULES
from dcmconf.settings import Settings
from dcmconf.tree import mapping
from tests.support import programs
from tests.support.sites import cli, write

PAGES = [programs.REPOSITORY / "README.md", *sorted(programs.REPOSITORY.glob("docs/*.md"))]


def text(page):
    return (programs.REPOSITORY / page).read_text()


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", text(page))


@pytest.mark.parametrize(
    ("page", "ending"),
    [
        ("README.md", "Research CT.*Stopped"),
        pytest.param(
            "docs/tutorial.md", "DICOM_SOURCE=directory.*DICOM_SOURCE=cache", marks=pytest.mark.slow
        ),
    ],
)
def test_the_commands_run(stack, page, ending):
    programs.need_slapd()
    stack.callback(cli, "server", "stop", "ldap", code=None)
    script = re.sub(
        r"server init \./ldap( --port \d+)?",
        f"server init ./ldap --port {programs.free_port()}",
        "".join(blocks(page, "sh")),
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script.replace(" && ", "\n")],
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and re.search(ending, done.stdout, re.DOTALL), done.stderr


def test_the_python_and_yaml_examples_work(capsys):
    exec(blocks("docs/python.md", "python")[0])
    assert capsys.readouterr().out.endswith("pacs.example.org:11112\n")
    assert [
        each.rule for each in dcmconf.check_file(write("a.yaml", blocks("docs/files.md", "yaml")[0]))
    ] == ["unused-reservation"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        (
            "python",
            [*dcmconf.__all__, *(name for name in vars(dcmconf.Directory) if not name.startswith("_"))],
        ),
        ("rules", list(RULES)),
        (
            "command-line",
            [
                *(vars(Settings()).keys() - {"password", "identity_secret"}),
                *(name for model in mapping.OBJECT_CLASS for name in model.model_fields),
            ],
        ),
    ],
)
def test_the_references_name_everything(page, names):
    assert [name for name in names if f"`{name}`" not in text(f"docs/{page}.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [
        target
        for target in re.findall(r"\]\(([^)#]+)", page.read_text())
        if not (page.parent / target).exists()
    ] == []
