import base64
import re
import socket
from pathlib import Path

import pytest

from tests.release.comparing import breaks
from tests.support import programs
from tests.support.sites import cli, content

CHANGES = [
    "device add 'CT, Süd' --host ct.example --port 104 --aet NEW --profile printer --peer PACS",
    "connection set RIS dicom --port 7",
    "device rename RIS Scheduler",
    "ae rename WORKLIST MWL",
    "device remove Mammography --yes",
]


@pytest.mark.parametrize("store", ["file", "ldap"])
def test_the_history_is_listed_and_each_kind_of_change_undone(release, request, store):
    if store == "ldap":
        request.getfixturevalue("serve")(release)
    else:
        release.batch("init", ["import", release.hospital])
    steps = [command for change in CHANGES for command in ("export", change)]
    *outcomes, listed = release.batch(*steps, "aet reserve OOPS", "undo", "history --json")
    states = [content(each.data) for each in outcomes[: len(steps) : 2]]
    found = cli("history", "--json").json
    assert all(Path(each["undo_file"]).is_file() for each in found) and breaks(listed.json, found) == []
    # Without a number it must pass over the undo, and over what that has undone.
    cli("undo", "--yes")
    assert content(cli("export").data) == states.pop()
    for entry, state in zip(listed.json[3:], reversed(states), strict=False):
        cli("undo", entry["id"], "--yes")
        assert content(cli("export").data) == state, entry["summary"]
    now = {each["id"]: each["state"] for each in cli("history", "--json").json}
    assert [now[each["id"]] for each in listed.json[1:7]] == ["undone"] * 6


def timeless(answer):
    if isinstance(answer, dict):
        return {key: timeless(value) for key, value in answer.items() if key != "age"}
    return list(map(timeless, answer)) if isinstance(answer, list) else answer


def test_the_cache_answers_in_an_outage(release, serve, filling, certifying):
    server = serve(release)
    questions = [
        ["startup", "--serial", "CT-73104", "--json"],
        ["startup", "--aet", "X RAY/2", "--json"],
        ["startup", "MR 3T", "--json"],
        ["resolve", "PACS_RT", "--json"],
        ["resolve", "WORKLIST", "--json"],  # Never asked for, but known as a peer.
    ]
    release.batch(*filling, *certifying, *questions[:-1], "resolve MG_01", "device remove Mammography --yes")
    refused, _, shown, *answers = release.batch(
        "resolve MG_01", ["server", "stop", server.folder], "cache show --json", *questions, code=None
    )
    assert refused.code == 3 and {each.json["source"] for each in answers} == {"cache"}
    assert breaks(timeless(shown.json), timeless(cli("cache", "show", "--json").json)) == []
    for question, answer in zip(questions, answers, strict=True):
        assert breaks(timeless(answer.json), timeless(cli(*question).json)) == [], question
    assert not cli("resolve", "MG_01", code=5).out


def test_spooled_audit_messages_are_sent_unchanged_in_order_and_once(release, monkeypatch):
    port = programs.free_port()
    monkeypatch.setenv("DCMCONF_AUDIT_URL", f"udp://127.0.0.1:{port}")
    release.batch("init", "aet reserve FIRST", "aet reserve SECOND")
    spooled = [path.read_bytes() for path in sorted(Path("home/audit-spool").glob("*.syslog"))]
    with socket.socket(type=socket.SOCK_DGRAM) as collector:
        collector.bind(("127.0.0.1", port))
        collector.settimeout(10)
        assert cli("audit", "flush", "--json").json["sent"] == len(spooled)
        received = [collector.recv(65535) for _ in spooled]
        assert cli("audit", "flush", "--json").json["sent"] == 0
    first, second = (base64.b64decode(re.search(rb'value="(.*?)"', each)[1]) for each in received[-2:])
    assert received == spooled and b"FIRST" in first and b"SECOND" in second
