import random

import pytest

from dcmconf import ConflictError, InvalidInputError
from tests.support import programs
from tests.support.plain_slapd import plain_slapd
from tests.support.sites import DEVICES, HOSPITAL, REGISTRY, Site, content, device_ldif, write

LDIF = programs.REPOSITORY / "ldif"
RIS = f"dicomDeviceName=RIS,{DEVICES}"


def test_the_shipped_ldif_is_the_example_and_loads_with_ldapadd(file_hospital):
    assert (LDIF / "example-hospital.ldif").read_bytes() == file_hospital.export()
    for names in (["example-hospital"], ["roots", "device-template"]):
        with plain_slapd() as site:
            site.force("dn: dc=dcmconf\nobjectClass: dcObject\nobjectClass: organization\no: x\n")
            for name in names:
                site.tool("ldapadd", "-f", LDIF / f"{name}.ldif")
            assert not site.connect().check()


def test_both_stores_export_the_same_bytes(ldap_site, file_hospital):
    ldap_site.cli("import", HOSPITAL)
    assert ldap_site.export() == file_hospital.export()


def test_one_device_is_exported_with_its_titles(file_hospital, ldap_site):
    ldap_site.tool("ldapadd", input=file_hospital.export(devices=["Main Archive"]).decode())
    assert [(each.title, each.registered) for each in ldap_site.connect().titles()] == [
        ("PACS", True),
        ("PACS_RT", True),
    ]


def test_the_raw_output_of_ldapsearch_imports_and_what_is_outside_is_skipped(ldap_site, file_site):
    ldap_site.cli("import", HOSPITAL)
    path = write("raw.ldif", ldap_site.tool("ldapsearch", "-b", "dc=dcmconf", "*", "+").stdout)
    assert "skipped ou=Accounts,dc=dcmconf, which is outside" in file_site.cli("import", path).err
    assert file_site.export() == ldap_site.export()


def test_children_may_come_first_and_titles_get_registered(directory):
    directory.import_file(
        write("a.ldif", "\n\n".join(reversed(device_ldif("A", "A", register=False).split("\n\n"))))
    )
    assert directory.resolve("A").endpoints and directory.reservation("A").registered


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ldif", f"dn: {RIS}\ndicomDescription: new\n"),
        ("a.yaml", "devices: [{name: ris, description: new}]"),
    ],
)
def test_a_merge_sets_what_the_file_names_and_leaves_the_rest(hospital, name, text):
    assert [each["fields"] for each in hospital.import_file(write(name, text)).changes] == [
        [{"field": "description", "old": ["Worklist and performed procedure steps"], "new": ["new"]}]
    ]


@pytest.mark.parametrize("kind", ["ldif", "yaml", "json"])
def test_prune_makes_the_directory_equal_to_the_file_and_diff_shows_the_drift(site, hospital, kind):
    hospital.reserve("KEPT")
    path, wanted = write(f"site.{kind}", hospital.export(kind)), content(hospital.export())
    assert site.cli("diff", path).out == "0 differences.\n"
    hospital.provision("Extra", host="h", title="EXTRA")
    hospital.reserve("STRAY")
    hospital.add_ae("RIS", "RIS_2")
    hospital.set_device("RIS", model="stray")
    hospital.remove_capabilities("PACS", ["CTImageStorage"])
    assert "- device 'Extra'" in site.cli("diff", path, code=1).out
    site.cli("import", path, "--prune", code=2)
    site.cli("import", path, "--prune", "--yes")
    assert content(hospital.export()) == wanted


def test_a_large_prune_needs_force(hospital):
    path = write("few.yaml", hospital.export("yaml", devices=[each.name for each in hospital.devices()[:8]]))
    with pytest.raises(ConflictError, match="delete 4 of 12 devices"):
        hospital.import_file(path, prune=True)
    hospital.import_file(path, prune=True, force=True)
    assert len(hospital.devices()) == 8


def test_a_prune_can_hand_a_title_from_one_device_to_another(hospital):
    path = write("a.yaml", hospital.export("yaml").replace(b"name: RIS", b"name: Scheduler"))
    hospital.import_file(path, prune=True)
    assert hospital.resolve("WORKLIST").device == "Scheduler" and not hospital.check()


def test_merging_two_sites_lists_every_clash_first(hospital):
    other = Site.in_file("other.ldif", "o=Other").connect()
    other.provision("RIS", host="ris.other", port=1, title="MWL")
    other.provision("Their PACS", host="pacs.other", port=1, title="PACS")
    other.provision("Their CT", host="ct.other", port=1, title="CT_01")
    before = hospital.export()
    for path, options in (
        ("other.ldif", {}),
        (write("other.yaml", other.export("yaml")), {"other_site": True}),
    ):
        with pytest.raises(ConflictError) as caught:
            hospital.import_file(path, **options)
        assert [
            text in str(caught.value)
            for text in (
                "name 'RIS' is taken",
                "'PACS' is taken by device 'Main Archive'",
                "'CT_01' is taken",
            )
        ] == [True] * 3
    assert hospital.export() == before


def test_all_bad_values_are_reported_by_line_before_anything_is_written(directory):
    text = (
        device_ldif("Good", "GOOD")
        + device_ldif("Bad", "BAD", port="0", ae="dicomPreferredCalledAETitle: " + "X" * 17 + "\n")
        + f"dn: cn=x,dicomDeviceName=Gone,{DEVICES}\nobjectClass: top\n"
    )
    with pytest.raises(InvalidInputError) as caught:
        directory.import_file(write("a.ldif", text))
    assert sorted(each.split(":")[0] for each in caught.value.problems) == [
        "a.ldif, line 27",
        "a.ldif, line 32",
        "a.ldif, line 40",
    ]
    assert not directory.titles()


def test_a_change_to_an_entry_that_is_not_there_is_an_error(hospital):
    with pytest.raises(InvalidInputError, match="line 1: There is no entry dicomDeviceName=Typo"):
        hospital.import_file(
            write(
                "a.ldif",
                f"dn: dicomDeviceName=Typo,{DEVICES}\nchangetype: modify\nreplace: "
                "dicomDescription\ndicomDescription: x\n",
            )
        )


def test_every_saved_plan_can_be_imported_twice(hospital):
    for change in (
        lambda each: each.rename_device("RIS", "Scheduler"),
        lambda each: each.rename_ae("PACS", "VAULT"),
        lambda each: each.remove_device("MR 3T"),
        lambda each: each.set_device("Scheduler", description="x"),
        lambda each: each.provision("New", host="h", title="N"),
    ):
        path = write("change.ldif", change(hospital.dry_run()).to_ldif())
        assert len(hospital.import_file(path)) > 0 and len(hospital.import_file(path)) == 0
    assert not [each for each in hospital.check() if each.severity == "error"]


def test_a_file_that_swaps_two_names_does_not_swap_them_back(hospital):
    moves = [("RIS", "T"), ("MR 3T", "RIS"), ("T", "MR 3T")]
    path = write(
        "swap.ldif",
        "\n".join(
            f"dn: dicomDeviceName={old},{DEVICES}\nchangetype: modrdn\nnewrdn: "
            f"dicomDeviceName={new}\ndeleteoldrdn: 1\n"
            for old, new in moves
        ),
    )
    hospital.import_file(path)
    assert len(hospital.import_file(path)) == 0 and hospital.device("RIS").types == ["MR"]


@pytest.mark.parametrize("prune", [False, True])
def test_switching_a_short_form_to_tls_switches_its_connection(hospital, prune):
    text = HOSPITAL.read_text().replace("port: 1050", "port: 2762\n    tls: true")
    hospital.import_file(write("a.yaml", text), prune=prune)
    assert [str(each) for each in hospital.resolve("WORKLIST").endpoints] == [
        "ris.hospital.example:2762 (TLS)"
    ]


def test_a_prune_that_replaces_an_aes_connection_repoints_it(hospital):
    text = HOSPITAL.read_text().replace(
        "host: ris.hospital.example\n    port: 1050", "connections: [{name: new, host: b, port: 1}]"
    )
    hospital.import_file(write("a.yaml", text), prune=True)
    assert str(hospital.resolve("WORKLIST").endpoints[0]) == "b:1"


@pytest.mark.parametrize(
    ("name", "text", "options", "cause"),
    [
        ("a.yaml", "version: 1", {"prune": True, "force": True}, "has none"),
        ("a.ldif", f"dn: {RIS}\nchangetype: delete\n", {"other_site": True}, "another site's file"),
        ("a.ldif", f"dn: {RIS}\ndicomDescripton: x\n", {}, "did you mean dicomDescription"),
    ],
)
def test_files_that_cannot_be_meant_are_refused(hospital, name, text, options, cause):
    with pytest.raises(InvalidInputError, match=cause):
        hospital.import_file(write(name, text), **options)


def generate(chance):
    """A file of changes that is valid from its first record to its last."""
    devices, serial = {}, iter(range(1000))

    def add():
        name, title = f"D\\, {next(serial)}", f"T{next(serial)}"
        devices[name] = {"title": title, "versions": set()}
        return device_ldif(name, title, register=False).replace(
            "\nobjectClass", "\nchangetype: add\nobjectClass"
        )

    def change(name):
        dn, state, kind = f"dicomDeviceName={name},{DEVICES}", devices[name], chance.randrange(6)
        ae = f"dicomAETitle={state['title']},{dn}"
        if kind == 0:
            return f"dn: {dn}\nchangetype: modify\nreplace: dicomDescription\n" + chance.choice(
                ["", f"dicomDescription: d{next(serial)}\n"]
            )
        if kind == 1:
            version = chance.choice("123")
            state["versions"] ^= {version}
            return (
                f"dn: {dn}\nchangetype: modify\n{'add' if version in state['versions'] else 'delete'}: "
                f"dicomSoftwareVersion\ndicomSoftwareVersion: {version}\n-\n"
            )
        if kind == 2:
            devices[new := f"R+{next(serial)}".replace("+", "\\+")] = devices.pop(name)
            return f"dn: {dn}\nchangetype: modrdn\nnewrdn: dicomDeviceName={new}\ndeleteoldrdn: 1\n"
        if kind == 3:
            state["title"] = f"T{next(serial)}"
            return f"dn: {ae}\nchangetype: moddn\nnewrdn: dicomAETitle={state['title']}\ndeleteoldrdn: 1\n"
        if kind == 4:
            other, label = chance.choice(sorted(devices)), f"c{next(serial)}"
            devices[other]["crowded"] = True
            return (
                f"dn: cn={label},{dn}\nchangetype: add\nobjectClass: dicomNetworkConnection\ndicomHostname: "
                "h\n\n"
                f"dn: cn={label},{dn}\nchangetype: modrdn\nnewrdn: cn={label}x\ndeleteoldrdn: "
                f"{chance.randrange(2)}\nnewsuperior: dicomDeviceName={other},{DEVICES}\n"
            )
        if state.get("crowded"):
            return ""
        del devices[name]
        return "".join(f"dn: {each}\nchangetype: delete\n\n" for each in (ae, f"cn=dicom,{dn}", dn))

    for _ in range(4):
        records = [add() if len(devices) < 3 else change(chance.choice(sorted(devices))) for _ in range(12)]
        yield "\n".join(records)


@pytest.mark.parametrize("seed", range(6))
def test_generated_changes_give_the_same_tree_as_through_ldapmodify_and_can_be_undone(site, directory, seed):
    def without_registry(export):
        return {dn: entry for dn, entry in content(export).items() if not dn.endswith(f",{REGISTRY}")}

    with plain_slapd() as reference:
        reference.initialize()
        for text in generate(random.Random(seed)):
            if site.kind == "ad":  # Its cn has one value.
                text = text.replace("deleteoldrdn: 0", "deleteoldrdn: 1")
            before = content(directory.export())
            reference.tool("ldapmodify", input=text)
            directory.import_file(write("changes.ldif", text))
            assert without_registry(directory.export()) == without_registry(reference.export())
            directory.undo()
            assert content(directory.export()) == before
            directory.import_file("changes.ldif")
