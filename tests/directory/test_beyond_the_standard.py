"""Own fields, MAC addresses and the services of peers."""

import pytest

from dcmconf import InvalidInputError
from dcmconf.model.values import parse_mac


def test_own_fields_are_set_shown_filtered_and_taken_out(site, directory):
    site.cli(
        "device", "add", "CT", "--host", "ct", "--aet", "CT", "--field", "Room=B=1", "--mac", "00005E005301"
    )
    site.cli("device", "set", "CT", "--field", "Owner=Kim", "--field", "room=B 2")
    assert directory.device("CT").fields == {"Room": "B 2", "Owner": "Kim"}
    assert "B 2" in site.cli("device", "show", "CT").out
    for pattern, found in (("ROOM=b*", 1), ("Room=C*", 0), ("mac=00:00:5e*", 1)):
        assert len(site.cli("device", "list", "--field", pattern, "--json").json) == found
    site.cli("device", "clone", "CT", "Twin", "--host", "twin", "--aet", "TWIN")
    assert not directory.device("Twin").fields and directory.device("Twin").connections[0].mac is None
    site.cli("device", "set", "CT", "--field", "Room=")
    assert directory.device("CT").fields == {"Owner": "Kim"}
    site.cli("device", "set", "CT", "--unset", "fields", "--unset", "mac")
    assert not directory.device("CT").fields and directory.device("CT").connections[0].mac is None


def test_services_follow_their_peers(site, directory):
    def services():
        return site.cli("startup", "CT", "--json").json["device"]["aes"][0]["services"]

    for title in ("PACS", "RIS", "OLD"):
        directory.provision(title, host=title, port=104, title=title)
    site.cli("device", "add", "CT", "--host", "ct", "--aet", "CT", "--service", "PACS=Storage, commit")
    site.cli("ae", "set", "CT", "--service", "RIS=MWL", "--service", "OLD=print", "--add-peer", "FAR")
    assert {*directory.device("CT").aes[0].preferred_called} == {"PACS", "RIS", "OLD", "FAR"}
    directory.rename_ae("PACS", "A=B")
    directory.remove_device("OLD", force=True)
    assert services() == {"A=B": ["storage", "commitment"], "RIS": ["worklist"]}
    site.cli("ae", "set", "CT", "--remove-peer", "RIS", "--service", "A=B=query")
    assert services() == {"A=B": ["query"]}
    directory.undo()
    assert services()["RIS"] == ["worklist"]
    assert "Choose from" in site.cli("ae", "set", "CT", "--service", "RIS=storrage", code=1).err


@pytest.mark.parametrize(
    "text", ["00:00:5E:00:53:01", "0:0:5e:0:53:1", "00-00-5e-00-53-01", "0000.5e00.5301", "00005e-005301"]
)
def test_a_mac_address_in_any_usual_spelling(text):
    assert parse_mac(text) == "00:00:5e:00:53:01"


@pytest.mark.parametrize("text", ["", "00:00:5e:00:53", "192.168.100.200", "00:00:5e:00:53:zz"])
def test_what_is_no_mac_address_is_refused(text):
    with pytest.raises(InvalidInputError):
        parse_mac(text)
