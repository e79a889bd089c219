from pathlib import Path

import pytest

from dcmconf import ConflictError, StalePlanError
from tests.support.sites import content, write
from tests.support.writes import START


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


def test_undo_does_not_leave_references_behind(site, hospital):
    hospital.add_ae("RIS", "SECOND")
    hospital.remove_ae("SECOND")
    hospital.set_connection("RIS", "dicom", name="main")
    with pytest.raises(ConflictError, match="would lack its connection"):
        hospital.undo(3)
    hospital.rename_ae("FILM_01", "FILM")
    hospital.set_ae("CT_01", add={"preferred_called": "FILM"})
    notes = hospital.undo(5).notes
    if site.kind == "apacheds":  # There the rename was a copy and a removal.
        assert any("'FILM'" in note for note in notes)
    else:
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


def test_a_shown_plan_is_stale_once_what_it_rested_on_has_changed(hospital):
    planner = hospital.dry_run()
    plans = [
        planner.set_ae("CT_01", add={"preferred_called": ["MR_01"]}),
        planner.provision("New", host="new", title="NEW", serial_number="S9"),
    ]
    hospital.rename_ae("MR_01", "MR_09")
    hospital.set_device("RIS", serial_number="S9")
    for plan, cause in zip(plans, ("'MR_01' is not in the directory", "serial number 'S9'"), strict=True):
        with pytest.raises(StalePlanError, match=cause):
            hospital.apply(plan)


def test_a_shown_plan_outlives_its_file_its_arguments_and_changes_elsewhere(hospital):
    clusters, file = ["A"], write("one.yaml", "devices: [{name: New, host: new, aet: NEW, peers: [LATER]}]")
    plans = hospital.dry_run().set_ae("MR_01", clusters=clusters), hospital.dry_run().import_file(file)
    clusters.clear()
    file.unlink()
    hospital.provision("Later", host="later", title="LATER")
    for plan in plans:
        hospital.apply(plan)
    assert hospital.device_of("MR_01").aes[0].clusters == ["A"] and hospital.device("New").aes
