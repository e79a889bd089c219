"""Help, completion, and keywords that an editor can offer."""

import inspect
import os
import re
import shlex
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import dcmconf
from dcmconf.model import keywords
from dcmconf.model.site import SiteSettings
from tests.support import programs
from tests.support.sites import cli


@pytest.mark.parametrize("command", [[], ["device"], ["server"], ["cert"]])
def test_help_cuts_no_summary_off(command):
    text = cli(*command, "--help", env={"COLUMNS": "60"}).out
    assert not re.search(r"[a-z,]\.\.\.$", text, re.MULTILINE)
    assert command or re.search(r"^Find what is wrong:\n  check ", text, re.MULTILINE)


def test_bash_is_offered_names_and_titles_that_stay_text(file_site):
    names = ["CT Room 1", "CT $(touch x)", "MR"]
    for number, name in enumerate(names):
        file_site.connect().provision(name, host="h", title=f"AE{number}")

    def offered(*words, url=file_site.url):
        line = ["dcmconf", "--url", str(url), *words]
        env = {
            "_DCMCONF_COMPLETE": "complete_bash",
            "COMP_WORDS": "\n".join(line),
            "COMP_CWORD": str(len(line) - 1),
        }
        done = subprocess.run(programs.DCMCONF, env={**os.environ, **env}, capture_output=True, text=True)
        assert not done.stderr
        return [each for each in done.stdout.splitlines() if each]

    assert offered("device", "show", "CT") == [shlex.quote(names[1]), shlex.quote(names[0])]
    assert offered("device", "show", '"CT ') == [r"CT \$(touch x)", "CT Room 1"]
    assert (
        offered("match", "AE0", "A")
        == offered("ae", "set", "AE0", "--add-peer", "A")
        == ["AE0", "AE1", "AE2"]
    )
    assert offered("resolve", "A", url="nothing.ldif") == []


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("resolve CT:", "resolve|CT:1 A"),
        ("resolve CT:1", "resolve|CT:1 A"),
        ("ae set X --add-peer=CT", "ae|set|X|--add-peer=CT:1 A"),
        ("device show 'O", "device|show|O'Brien $HOME!"),
        ('device show "O', "device|show|O'Brien $HOME!"),
        ("device show O", "device|show|O'Brien $HOME!"),
        ('resolve "!', "resolve|!;touch x;'"),
        ("resolve '!", "resolve|!;touch x;'"),
        ("ae set X --profile arc", "ae|set|X|--profile|archive"),
    ],
)
def test_the_tab_key_completes_in_a_real_bash(start_server, typed, completed):
    server = start_server(pattern="anonymous")
    dcmconf.connect(server.url).provision("O'Brien $HOME!", host="h", title="CT:1 A")
    dcmconf.connect(server.url).provision("Strange", host="h", title="!;touch x;'")
    env = {**os.environ, "PATH": f"{os.path.dirname(sys.executable)}:/usr/bin:/bin", "HISTFILE": os.devnull}
    keys = (
        "source <(_DCMCONF_COMPLETE=source_bash dcmconf)\n"
        "said() { local IFS='|'; shift 3; echo \"$*\" > said; }\n"
        f"dcmconf --url {server.url} {typed}\t\x01said \nexit\n"
    )
    subprocess.run(
        [programs.need("bash"), "--norc", "-i"], input=keys, env=env, text=True, capture_output=True
    )
    assert Path("said").read_text() == f"{completed}\n"


def test_a_title_in_the_place_of_a_device_is_pointed_out(file_site):
    file_site.connect().provision("CT Room 1", host="ct", title="CT_01")
    assert "an AE title of 'CT Room 1'" in file_site.cli("worksheet", "CT_01", code=3).err


def test_a_clone_takes_a_port_and_an_ae_a_profile(site):
    directory = site.connect()
    directory.provision("CT", host="ct", port=104, title="CT", profiles=["ct"])
    site.cli("device", "clone", "CT", "MR", "--host", "mr", "--port", 105, "--aet", "MR")
    site.cli("ae", "set", "MR", "--profile", "mr")
    assert [str(directory.resolve(each).endpoints[0]) for each in ("CT", "MR")] == ["ct:104", "mr:105"]

    def classes(capabilities):
        return {(each.sop_class, each.role) for each in capabilities}

    assert classes(directory.device("MR").aes[0].capabilities) == classes(dcmconf.profile("mr"))
    site.cli("ae", "set", "--where", "name=*", "--profile", "us")
    assert classes(directory.device("CT").aes[0].capabilities) == classes(dcmconf.profile("us"))
    directory.add_connection("CT", dcmconf.Connection(name="second", host="ct", port=106))
    with pytest.raises(dcmconf.InvalidInputError, match="2 connections"):
        directory.clone_device("CT", "US", hosts=["us"], port=107, titles=["US"])


@pytest.mark.parametrize(
    ("typed", "model", "others"),
    [
        (keywords.DeviceFields, dcmconf.Device, {"name", "connections", "aes"}),
        (keywords.NewAEFields, dcmconf.NetworkAE, {"title"}),
        (keywords.ConnectionFields, dcmconf.Connection, set()),
        (keywords.SiteFields, SiteSettings, set()),
    ],
)
def test_the_keywords_are_the_models_fields(typed, model, others):
    assert typed.__annotations__.keys() == model.model_fields.keys() - others


def test_no_public_method_takes_keywords_of_any_type():
    for name, method in inspect.getmembers(dcmconf.Directory, inspect.isfunction):
        for each in inspect.signature(method).parameters.values():
            assert each.kind != each.VAR_KEYWORD or typing.get_origin(each.annotation) is typing.Unpack, name
