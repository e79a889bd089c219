import contextlib
import os
import subprocess
from pathlib import Path

import pytest

import dcmconf
from dcmconf import ConflictError, NotFoundError, StalePlanError, UnreachableError
from tests.support import programs
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.sites import content, write

START = """devices:
- {name: Archive, host: archive, port: 104, aet: PACS, description: old}
- {name: CT, host: ct, port: 104, aet: CT, peers: [PACS]}
"""
MORE = """devices:
- {name: Archive, description: new, aes: [{title: PACS_2}]}
- name: MR
  connections: [{name: c, host: mr, port: 1, installed: true}]
  aes: [{title: MR, installed: true}, {title: MR_2}]
"""
WRITES = {
    "add": lambda directory: directory.provision("New", host="new", port=1, template="NEW{n}"),
    "rename": lambda directory: directory.rename_device("Archive", "Vault"),
    "rename-ae": lambda directory: directory.rename_ae("PACS", "VAULT"),
    "remove": lambda directory: directory.remove_device("Archive", force=True),
    "import": lambda directory: directory.import_file(write("more.yaml", MORE)),
}


def resolvable(directory):
    """What a reader gets for each title that it can resolve."""
    found = set()
    for title in ("PACS", "PACS_2", "VAULT", "CT", "MR", "MR_2", "NEW1"):
        with contextlib.suppress(NotFoundError):
            resolution = directory.resolve(title)
            found.add(
                (
                    title,
                    str(resolution.endpoints),
                    len(directory.device(resolution.device).ae(title).capabilities),
                )
            )
    return found


@pytest.mark.parametrize("remedy", ["again", "undo"])
@pytest.mark.parametrize("name", [*WRITES, "rename-by-copy"])
def test_a_connection_cut_at_any_write_leaves_nothing_half_made(request, stack, name, remedy):
    if name == "rename-by-copy":
        (site := stack.enter_context(plain_slapd(extra="restrict rename"))).initialize()
    else:
        site = request.getfixturevalue("ldap_site")
    action, proxy, reader = (
        WRITES[name.removesuffix("-by-copy")],
        stack.enter_context(Proxy(site.url)),
        site.connect(),
    )
    reader.import_file(write("start.yaml", START))
    before, readable = content(reader.export()), resolvable(reader)
    action(site.through(proxy).connect())
    after, then, writes = content(reader.export()), resolvable(reader), proxy.writes
    reader.undo()
    for number, delivered in (
        (number, delivered) for number in range(1, writes + 1) for delivered in (False, True)
    ):
        proxy.cut(number, delivered=delivered)
        with pytest.raises(UnreachableError, match="run the same command again"):
            action(site.through(proxy).connect())
        assert readable & then <= resolvable(reader) <= readable | then
        if remedy == "again":
            action(reader)
            assert content(reader.export()) == after
        reader.undo()
        assert content(reader.export()) == before


@pytest.mark.parametrize("number", [1, 4, 7])
def test_a_killed_process_is_cleaned_up_after_by_the_same_command(ldap_site, number):
    command = ["device", "add", "New", "--host", "new", "--port", "1", "--aet-template", "NEW{n}"]
    with Proxy(ldap_site.url) as proxy:
        proxy.cut(number, delivered=True, then=lambda: (process.kill(), process.wait()))
        process = subprocess.Popen(
            [*programs.DCMCONF, *command], env={**os.environ, **ldap_site.through(proxy).env}
        )
        assert process.wait() == -9
    if number == 4:
        assert "being added or removed" in ldap_site.cli("startup", "New", code=3).err
        assert "unfinished-write" in ldap_site.cli("check", code=1).out
    assert "interrupted change" in ldap_site.cli(*command).err
    assert ldap_site.cli("aet", "list", "--json").json == [
        {"title": "NEW1", "device": "New", "registered": True}
    ]
    assert ldap_site.cli("check").out == "0 errors, 0 warnings.\n"


def test_a_brief_cut_is_rolled_back_at_once_and_undo_then_leaves_earlier_changes_alone(ldap_site):
    ldap_site.cli("import", write("start.yaml", START))
    before = ldap_site.export()
    with Proxy(ldap_site.url) as proxy:
        proxy.cut(4, stay_down=False)
        with pytest.raises(UnreachableError, match="Nothing was changed"):
            WRITES["add"](ldap_site.through(proxy).connect())
    assert "rolled back already" in ldap_site.cli("undo", "--yes").err and ldap_site.export() == before
    assert "Undo change 1" in ldap_site.cli("undo", "--yes").out


def test_an_import_that_a_colleague_has_finished_is_not_rolled_back(ldap_site):
    ldap_site.cli("import", write("start.yaml", START))
    with Proxy(ldap_site.url) as proxy, pytest.raises(UnreachableError):
        proxy.cut(12)
        WRITES["import"](ldap_site.through(proxy).connect())
    WRITES["import"](ldap_site.connect(home="colleague"))
    ldap_site.cli("aet", "reserve", "UNRELATED")
    assert ldap_site.connect().resolve("MR_2").endpoints and "0 errors" in ldap_site.cli("check").out


def test_a_write_that_the_server_refuses_midway_is_rolled_back():
    rules = "access to filter=(objectClass=dicomTransferCapability) by * read\naccess to * by * write"
    with plain_slapd(extra=rules) as site:
        site.initialize()
        before = site.export()
        with pytest.raises(dcmconf.DeniedError, match="Nothing was changed"):
            WRITES["add"](dcmconf.connect(site.url))
        assert site.export() == before


@pytest.mark.parametrize(
    ("first", "second", "field", "expected"),
    [
        (
            {"add": {"preferred_called": ["A"]}},
            {"add": {"preferred_called": ["B"]}},
            "preferred_called",
            ["PACS", "A", "B"],
        ),
        ({"description": "theirs"}, {"clusters": ["ours"]}, "description", "theirs"),
        (
            {"vendor_data": [b"theirs"]},
            {"add": {"clusters": ["x"]}, "vendor_data": [b"ours"]},
            "vendor_data",
            [b"ours"],
        ),
    ],
)
def test_two_admins_editing_at_once_both_get_their_change(ldap_site, first, second, field, expected):
    other = ldap_site.connect(home="other")
    other.import_file(write("start.yaml", START))
    with Proxy(ldap_site.url) as proxy:
        proxy.before_write(1, lambda: other.set_ae("CT", **first))
        ldap_site.through(proxy).connect().set_ae("CT", **second)
    assert getattr(other.device("CT").aes[0], field) == expected
    ldap_site.connect().undo()  # The later change was planned anew, so its undo restores the earlier one.
    assert first.get(field, ["PACS", "A"]) == getattr(other.device("CT").aes[0], field)


def test_a_plan_that_has_gone_stale_is_refused(hospital):
    edit, removal = (
        hospital.dry_run().set_device("RIS", description="mine"),
        hospital.dry_run().remove_device("MR 3T"),
    )
    addition = hospital.dry_run().add_ae("Mammography", "MG_02")
    hospital.set_device("RIS", description="theirs")
    hospital.add_ae("MR 3T", "MR_02")
    hospital.rename_device("Mammography", "Breast Imaging")
    for plan in (edit, removal, addition):
        with pytest.raises(StalePlanError):
            hospital.apply(plan)
    assert hospital.device("RIS").description == "theirs"


def test_a_plan_that_retires_a_title_is_stale_once_it_has_a_new_caller(hospital):
    planner = hospital.dry_run()
    plans = planner.remove_device("MR 3T"), planner.rename_ae("MR_01", "MR_09")
    hospital.set_ae("CT_01", add={"preferred_called": ["MR_01"]})
    for plan in plans:
        with pytest.raises(StalePlanError, match="CT_01"):
            hospital.apply(plan)
    hospital.apply(planner.rename_ae("MR_01", "MR_09"))
    assert "MR_09" in hospital.device_of("CT_01").ae("CT_01").preferred_called


def test_undo_keeps_later_changes_to_other_values_and_refuses_for_the_same(hospital):
    hospital.set_device("RIS", description="second")
    hospital.set_device("RIS", model="other value")
    hospital.undo(2)
    assert (hospital.device("RIS").description[:8], hospital.device("RIS").model) == (
        "Worklist",
        "other value",
    )
    hospital.set_device("RIS", model="later")
    with pytest.raises(ConflictError, match="changed since"):
        hospital.undo(3)
    assert [each.state for each in hospital.history()] == [
        "applied",
        "applied",
        "applied",
        "undone",
        "applied",
    ]


def test_undo_neither_frees_nor_retakes_a_title_that_another_device_has_since(hospital):
    hospital.reserve("SPARE")
    hospital.remove_device("MR 3T")
    hospital.provision("A", host="h", title="SPARE", use_reserved=True)
    hospital.provision("B", host="h", title="MR_01")
    for number in (2, 3):
        with pytest.raises(ConflictError, match=r"device '[AB]'"):
            hospital.undo(number)


def test_undo_does_not_leave_references_behind(hospital):
    hospital.add_ae("RIS", "SECOND")
    hospital.remove_ae("SECOND")
    hospital.set_connection("RIS", "dicom", name="main")
    with pytest.raises(ConflictError, match="would lack its connection"):
        hospital.undo(3)
    hospital.rename_ae("FILM_01", "FILM")
    hospital.set_ae("CT_01", add={"preferred_called": "FILM"})
    hospital.undo(5)
    assert hospital.device("CT Radiology").aes[0].preferred_called[-1] == "FILM_01"


def test_undoing_an_undo_redoes(hospital):
    hospital.set_device("RIS", model="x")
    hospital.undo()
    hospital.undo(3)
    assert hospital.device("RIS").model == "x" and hospital.undo().summary.startswith("Undo change 2")


def test_the_undo_file_is_private_and_works_with_ldapmodify(ldap_site):
    directory = ldap_site.connect()
    directory.import_file(write("start.yaml", START))
    before = content(directory.export())
    directory.remove_device("Archive", force=True)
    path = Path(directory.history()[0].undo_file)
    assert {each.stat().st_mode & 0o077 for each in (path.parent, *path.parent.iterdir())} == {0}
    ldap_site.tool("ldapmodify", "-f", path)
    assert content(directory.export()) == before
