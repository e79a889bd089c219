"""The manual's commands run, and its lists are whole."""

import os
import re
import shlex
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


def output_of(command):
    """Of dcmconf, run in this process unless the command needs a shell."""
    words = shlex.split(command, comments=True)
    if words[0] != "dcmconf":
        return subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout
    if words[-2] == ">":
        write(words[-1], cli(*words[1:-2]).out)
        return ""
    outcome = cli(*words[1:], code=None)
    assert outcome.code == 0 or (words[1], outcome.code) == ("match", 1), outcome
    return f"{outcome.err}\n{outcome.out}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name
)
def test_the_guides_show_what_is_printed(page):
    """Each page starts from the example hospital. It may leave lines out, and '...' stands for any text."""
    cli("init")
    cli("import", write("hospital.yaml", cli("example", "hospital").out))
    session = "".join(blocks(page, "console")).replace("\\\n", "")
    for example in re.split(r"(?m)^\$ ", session)[1:]:
        command, *shown = example.splitlines()
        printed = output_of(command)
        patterns = {line: ".*".join(map(re.escape, line.split("..."))) for line in shown}
        missing = [line for line, pattern in patterns.items() if not re.search(f"(?m)^{pattern}$", printed)]
        assert missing == [], f"{command}\n{printed}"


def test_the_python_and_yaml_examples_work(capsys):
    exec("".join(blocks("docs/python.md", "python")))
    assert capsys.readouterr().out.endswith("pacs.example.org:11112\n['Special Research CT']\n")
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


def anchors(page):
    """As GitHub makes them of headings, and those that are written out."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {
        *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings),
        *re.findall(r'<a id="(.*?)">', page.read_text()),
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"
