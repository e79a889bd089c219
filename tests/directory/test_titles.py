import os
import subprocess

import pytest

from dcmconf import ConflictError, NotFoundError
from tests.support import programs
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.sites import device_ldif


def race(site, commands):
    started = [
        subprocess.Popen(
            [*programs.DCMCONF, *command, "--timeout", "60"],
            env={**os.environ, **site.env},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for command in commands
    ]
    return [(*process.communicate(timeout=120), process.returncode) for process in started]


@pytest.mark.slow
def test_sixteen_processes_get_distinct_titles_from_one_template(site):
    results = race(site, [["aet", "reserve", "--template", "CT_{n:02}"]] * 16)
    assert sorted((out, code) for out, _, code in results) == [(f"CT_{n:02}\n", 0) for n in range(1, 17)]
    assert all(line.startswith("Waiting for") for _, err, _ in results for line in err.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize("reserved", [False, True])
def test_sixteen_processes_after_one_title_leave_one_device_and_no_debris(site, directory, reserved):
    if reserved:
        directory.reserve("ONE")
    commands = [
        [
            "device",
            "add",
            f"D{n}",
            "--host",
            "h",
            "--port",
            "1",
            "--aet",
            "ONE",
            *["--use-reserved"] * reserved,
        ]
        for n in range(16)
    ]
    assert sorted(code for _, _, code in race(site, commands)) == [0] + [4] * 15
    assert len(directory.devices()) == len(directory.titles()) == 1 and not directory.check()


def test_a_reserved_title_cannot_go_to_two_on_a_server_without_the_unique_overlay():
    with plain_slapd() as site, Proxy(site.url) as proxy:
        site.initialize()
        other = site.connect()
        other.reserve("ONE")
        proxy.before_write(1, lambda: site.force(device_ldif("Quick", "ONE", register=False)), step=True)
        with pytest.raises(ConflictError, match="taken by device 'Quick'"):
            site.through(proxy).connect().provision("Slow", host="h", title="ONE", use_reserved=True)
        assert [each.name for each in other.devices()] == ["Quick"] and other.reservation("ONE").registered


def test_the_server_itself_refuses_a_second_ae_with_a_title(ldap_site):
    ldap_site.force(device_ldif("A", "SAME"))
    for name, omitted in (("B", ""), ("C", "dicomAETitle: SAME\n")):
        ldif = device_ldif(name, "SAME", register=False).replace(omitted, "")
        assert "Constraint violation" in ldap_site.tool("ldapadd", input=ldif, check=False).stderr


def test_a_taken_title_names_its_holder_also_without_a_registry_entry(site, directory):
    site.force(device_ldif("Legacy", "CT_1", register=False))
    for command in (
        ["aet", "reserve", "CT_1"],
        ["device", "add", "New", "--host", "h", "--aet", "CT_1", "--use-reserved"],
    ):
        assert "taken by device 'Legacy'" in site.cli(*command, code=4).err
    assert directory.reserve_title(template="CT_{n}") == "CT_2"


def test_a_title_that_is_only_reserved_needs_saying_so(site):
    site.cli("aet", "reserve", "CT")
    assert site.cli("aet", "list", "--json").json == [{"title": "CT", "device": None, "registered": True}]
    assert "--use-reserved" in site.cli("device", "add", "CT", "--host", "h", "--aet", "CT", code=4).err
    site.cli("device", "add", "CT", "--host", "h", "--aet", "CT", "--use-reserved")
    assert "taken by device 'CT'" in site.cli("aet", "release", "CT", code=4).err


def test_spacing_does_not_make_another_title_but_case_does(site, directory):
    directory.reserve("A B")
    with pytest.raises(ConflictError):
        directory.reserve("A  B")
    if site.kind not in ("389", "ad"):  # There it is a conflict, which their own tests show.
        directory.reserve("a b")
    directory.release_title("A B")
    with pytest.raises(NotFoundError):
        directory.release_title("A B")


def test_a_template_takes_the_first_gap_and_can_run_out(directory):
    template = "X" * 15 + "{n}"
    directory.reserve(template.format(n=2))
    assert [directory.reserve_title(template=template)[-1] for _ in range(8)] == list("13456789")
    with pytest.raises(ConflictError, match="Every title"):
        directory.reserve(template=template)
