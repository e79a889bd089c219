"""A call that was cut off is made again, while colleagues do the same or something else."""

import contextlib
from unittest import mock

import pydicom
import pytest

import dcmconf
from dcmconf.engine.history import History
from dcmconf.engine.turn import Turn
from dcmconf.store.file import FileStore
from tests.support.plain_slapd import plain_slapd
from tests.support.sites import DEVICES, ROOT, Site, write
from tests.support.writes import WRITES, cut, filled


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_in(owner, method):
    """Leaves this machine's record as a kill at that call does."""
    with (
        mock.patch.object(owner, method, side_effect=Killed),
        mock.patch.object(History, "discard"),
        pytest.raises(Killed),
    ):
        yield


@pytest.fixture(params=["file", "lease", "no lease"])
def unlogged(request, stack):
    """A site with no log of who wrote what, and the call before which nothing has reached it."""
    if request.param == "file":
        return request.getfixturevalue("file_site"), (FileStore, "write")
    (
        site := stack.enter_context(
            plain_slapd(extra=f'access to dn.base="{ROOT}" by * read\naccess to * by * write')
        )
    ).initialize()
    return (site if request.param == "lease" else Site(site.url)), (Turn, "write")


def test_a_colleagues_equal_work_is_neither_claimed_nor_undone(unlogged):
    site, call = unlogged
    first, colleague = site.connect(home="first"), site.connect(home="colleague")
    with killed_in(*call):
        first.reserve(template="CT{n}")
    assert colleague.reserve_title(template="CT{n}") == "CT1"
    assert first.reserve_title(template="CT{n}") == "CT2"
    with killed_in(*call):
        first.provision("N", host="n", title="N")
    colleague.provision("N", host="n", title="N")
    first.recover()
    assert first.history()[0].state == "unknown"
    assert len(plan := first.undo()) == 0 and colleague.device("N").installed
    assert "not known to have taken effect" in plan.notes[0]


def test_a_change_to_a_file_counts_as_applied_though_a_colleague_has_overwritten_it(file_site):
    first = filled(file_site).connect(home="first")
    with killed_in(History, "end"):
        first.set_device("CT", description="first")
    file_site.connect(home="colleague").set_device("CT", description="second")
    first.recover()
    assert first.history()[0].state == "applied"


def test_a_title_that_was_released_and_given_to_another_is_not_given_again(ldap_site, impatient):
    cut(ldap_site, lambda directory: directory.reserve(template="Q{n}"), 1)
    colleague = ldap_site.connect(home="colleague")
    colleague.release_title("Q1")
    assert colleague.reserve_title(template="Q{n}") == "Q1"
    assert ldap_site.connect(home="first").reserve_title(template="Q{n}") == "Q2"


def test_what_a_colleague_has_removed_and_made_anew_is_not_claimed(ldap_site, impatient):
    colleague = filled(ldap_site).connect(home="colleague")
    cut(ldap_site, lambda directory: directory.add_ae("Archive", template="Z{n}"), 2)
    colleague.remove_ae("Z1")
    assert colleague.add_ae("Archive", template="Z{n}").titles == ["Z1"]
    assert ldap_site.connect(home="first").add_ae("Archive", template="Z{n}").titles == ["Z2"]
    cut(ldap_site, WRITES["rename"], 2)
    colleague.remove_device("Vault", force=True)
    colleague.provision("Vault", host="other", title="OTHER")
    with pytest.raises(dcmconf.NotFoundError):
        WRITES["rename"](ldap_site.connect(home="first"))


def test_what_a_colleague_has_only_finished_and_edited_is_not_made_twice(ldap_site, impatient):
    colleague = filled(ldap_site).connect(home="colleague")
    cut(ldap_site, lambda directory: directory.add_ae("Archive", template="Z{n}"), 2)
    colleague.set_ae("Z1", description="edited")
    assert ldap_site.connect(home="first").add_ae("Archive", template="Z{n}").titles == ["Z1"]


def test_the_same_command_with_another_scanners_image_is_no_repeat(ldap_site, impatient):
    def register(directory, serial):
        image = pydicom.Dataset()
        image.DeviceSerialNumber = serial
        image.save_as("image.dcm", implicit_vr=True, little_endian=True)
        return directory.register(write("t.yaml", "{name: '{serial}', host: h, aet: 'R{n}'}"), "image.dcm")

    cut(ldap_site, lambda directory: register(directory, "AAA"), 2)
    assert register(first := ldap_site.connect(home="first"), "BBB").titles == ["R2"]
    assert [each.name for each in first.devices()] == ["AAA", "BBB"]


def test_a_file_of_changes_that_was_cut_off_is_not_run_twice_from_another_machine(ldap_site, impatient):
    swap = "".join(
        f"dn: dicomDeviceName={old},{DEVICES}\nchangetype: modrdn\n"
        f"newrdn: dicomDeviceName={new}\ndeleteoldrdn: 1\n\n"
        for old, new in (("CT", "x"), ("Archive", "CT"), ("x", "Archive"))
    )
    cut(filled(ldap_site), lambda directory: directory.import_file(write("swap.ldif", swap)), 2)
    colleague = ldap_site.connect(home="colleague")
    assert len(colleague.import_file(write("copy.ldif", swap))) == 0
    assert colleague.device_of("PACS").name == "CT"


def test_a_repeat_does_not_succeed_for_what_another_client_has_removed(ldap_site, impatient):
    cut(filled(ldap_site), WRITES["rename-ae"], 2)
    ldap_site.tool("ldapdelete", "-r", f"dicomDeviceName=Archive,{DEVICES}")
    with pytest.raises(dcmconf.NotFoundError):
        WRITES["rename-ae"](ldap_site.connect(home="first"))


def test_a_sites_own_account_is_no_device_account_by_its_place_alone(stack):
    rules = f'access to dn.base="{ROOT}" by * read\naccess to * by * write'
    (site := stack.enter_context(plain_slapd(extra=rules))).initialize()
    filled(site).tool(
        "ldapadd",
        input="dn: ou=Accounts,dc=dcmconf\nobjectClass: organizationalUnit\n\n"
        "dn: cn=pat,ou=Accounts,dc=dcmconf\nobjectClass: person\nsn: pat\nuserPassword: word\n",
    )
    with dcmconf.connect(site.url, bind_dn="cn=pat,ou=Accounts,dc=dcmconf", password="word") as directory:
        directory.rename_ae("PACS", "VAULT")
        assert directory.device("CT").aes[0].preferred_called == ["VAULT"]
