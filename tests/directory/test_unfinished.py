"""What a write without a lease has left half made."""

import pytest

from dcmconf import ConflictError, Connection, Device, NetworkAE, NotFoundError
from dcmconf.directory.reads import snapshot
from dcmconf.tree.staging import UNFINISHED
from tests.support.sites import DEVICES, content, write

DN = f"dicomDeviceName=Archive,{DEVICES}"
WHOLE = "devices: [{name: Archive, host: a, port: 1, aet: PACS, profile: ct}]"
EDITS = {
    "set": lambda each: each.set_device("Archive", installed=True),
    "rename": lambda each: each.rename_device("Archive", "Vault"),
    "clone": lambda each: each.clone_device("Archive", "Copy", hosts=["c"], titles=["COPY"]),
    "add again": lambda each: each.provision("Archive", host="a", title="OTHER"),
    "add ae": lambda each: each.add_ae("Archive", "MORE"),
    "set ae": lambda each: each.set_ae("PACS", installed=True),
    "rename ae": lambda each: each.rename_ae("PACS", "VAULT"),
    "connection": lambda each: each.set_connection("Archive", "dicom", port=2),
    "capabilities": lambda each: each.remove_capabilities("PACS", ["Verification"]),
    "replace": lambda each: each.replace_device(
        Device(
            name="Archive", connections=[Connection(name="dicom", host="a")], aes=[NetworkAE(title="PACS")]
        )
    ),
    "yaml": lambda each: each.import_file(write("a.yaml", "devices: [{name: Archive, host: a, aet: PACS}]")),
    "yaml field": lambda each: each.import_file(write("a.yaml", "devices: [{name: Archive, model: m}]")),
    "csv": lambda each: each.import_file(write("a.csv", "Name,AE Title,Host,Port\nArchive,PACS,a,1\n")),
    "ldif entry": lambda each: each.import_file(
        write("a.ldif", f"dn: {DN}\nobjectClass: dicomDevice\ndicomInstalled: TRUE\n")
    ),
    "ldif change": lambda each: each.import_file(
        write("a.ldif", f"dn: {DN}\nchangetype: modify\ndelete: dicomDescription\n")
    ),
}


@pytest.fixture
def gutted(directory, monkeypatch):
    """Returns the export from when it was whole."""
    monkeypatch.setattr(snapshot, "PATIENCE", 0)
    directory.import_file(write("whole.yaml", WHOLE))
    whole = directory.export()
    directory.remove_capabilities("PACS", ["CTImageStorage"])
    directory.set_device("Archive", installed=False, description=UNFINISHED)
    return whole


def test_no_plan_edits_clones_or_reveals_it(directory, gutted):
    before = directory.export(devices=["Archive"])
    for name, edit in EDITS.items():
        with pytest.raises(ConflictError, match="is unfinished"):
            edit(directory)
            pytest.fail(name)
    assert directory.export(devices=["Archive"]) == before


def test_readers_do_not_get_it_but_it_can_be_looked_at(directory, gutted):
    for ask in (lambda: directory.resolve("PACS"), lambda: directory.startup("Archive")):
        with pytest.raises(NotFoundError):
            ask()
    assert directory.devices() == [] and directory.device("Archive").description == UNFINISHED
    assert "unfinished-write" in [each.rule for each in directory.check()]


@pytest.mark.parametrize("file", ["whole.yaml", "whole.ldif"])
def test_a_file_that_has_all_of_it_mends_it(directory, gutted, file):
    write("whole.ldif", gutted)
    directory.import_file(file)
    assert content(directory.export()) == content(gutted)


def test_it_can_be_removed(directory, gutted):
    directory.remove_device("Archive")
    assert directory.check() == [] and directory.titles() == []
