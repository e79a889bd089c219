import dcmconf
from tests.support import bind
from tests.support.bind import DOMAIN
from tests.support.sites import cli

FOREIGN = "_dicom._tcp PTR THEIRS._dicom._tcp\nTHEIRS._dicom._tcp SRV 0 1 1 ns\n"


def test_the_records_that_the_release_published_are_known_as_ours(release, filling, stack):
    key = bind.tsig_key("key")
    nameserver = stack.enter_context(bind.authoritative(FOREIGN, key))
    publish = ["dns", "publish", "--domain", DOMAIN, "--nameserver", nameserver, "--tsig-key", key, "--json"]

    def advertised():
        found = dcmconf.discover(domain=DOMAIN, nameserver=nameserver)
        return {(each.title, each.service): each.port for each in found}

    release.batch("init", *filling, [*publish, "--server", "ldap://old.example"])
    expected = advertised()
    update = cli(*publish, "--server", "ldap://old.example").json
    assert (update["added"], update["removed"], update["notes"]) == ([], [], [])
    cli("device", "remove", "Mammography", "--yes")
    cli("connection", "set", "MR 3T", "dicom", "--port", 7)
    update = cli(*publish, "--server", "ldap://new.example").json
    del expected["MG_01", "dicom"]
    assert advertised() == {**expected, ("MR_01", "dicom"): 7, ("THEIRS", "dicom"): 1}
    assert any("old.example" in each for each in update["removed"])
