"""Directories that other software has filled."""

import pytest

import dcmconf
from tests.support.plain_slapd import plain_slapd
from tests.support.proxy import Proxy
from tests.support.sites import (
    DEVICES,
    PEER_SCHEMAS,
    PEERS,
    VENDOR_SCHEMA,
    VENDOR_SITE,
    Site,
    content,
    device_ldif,
    needs_peers,
    write,
)

SAMPLE = PEERS / "sample-config.ldif"
THEIR_BASE = "dc=dcm4che,dc=org"


@pytest.fixture(params=["file", "ldap"])
def vendor(request, tmp_path):
    site = (
        Site.in_file(tmp_path / "s.ldif")
        if request.param == "file"
        else Site.on(request.getfixturevalue("start_server")(schemas=[VENDOR_SCHEMA]))
    )
    with site.connect() as directory:
        directory.import_file(VENDOR_SITE)
        yield directory


def test_only_dicom_connections_resolve_and_an_alias_does_too(vendor):
    assert [str(each) for each in vendor.resolve("OLD_STORE").endpoints] == ["store.example:104"]
    with pytest.raises(dcmconf.ConflictError, match="'Store'"):
        vendor.reserve("OLD_STORE")


def test_an_edit_touches_only_what_it_names(vendor):
    expected = content(vendor.export())
    expected[f"dicomDeviceName=Store,{DEVICES}"]["dicomDescription"] = {b"new"}
    vendor.set_device("Store", description="new")
    assert content(vendor.export()) == expected


def test_unknown_data_survives_a_rename_and_its_references_follow(vendor):
    before = vendor.export()
    vendor.rename_device("Store", "Vault")
    assert content(vendor.export()) == content(
        before.replace(b"Name=Store", b"Name=Vault").replace(b"Name: Store", b"Name: Vault")
    )
    vendor.undo()
    assert content(vendor.export()) == content(before)


def test_a_web_application_follows_the_title_of_its_ae(vendor):
    before = vendor.export()
    vendor.rename_ae("STORE", "VAULT")
    assert content(vendor.export())[f"dcmWebAppName=store-rs,dicomDeviceName=Store,{DEVICES}"][
        "dicomAETitle"
    ] == {b"VAULT"}
    vendor.undo()
    assert content(vendor.export()) == content(before)


def test_unknown_data_survives_cloning(vendor):
    plan = vendor.clone_device("Store", "Twin", hosts=["twin.example"], titles=["TWIN"])
    twin = vendor.export(devices=["Twin"])
    assert b"acmeSetting: keep me" in twin and b"dcmWebAppName=store-rs" in twin and b"Name=Store" not in twin
    assert str(vendor.resolve("TWIN").endpoints[0]) == "twin.example:104"
    assert "hunter2" not in str(plan.changes)


@pytest.mark.parametrize("kind", ["yaml", "json", "csv"])
def test_a_format_that_cannot_hold_unknown_data_does_not_prune_it(vendor, kind):
    assert len(vendor.import_file(write(f"site.{kind}", vendor.export(kind)), prune=True)) == 0


def test_what_the_schema_cannot_hold_is_named_before_the_first_write(ldap_site):
    with Proxy(ldap_site.url) as proxy:
        refusal = ldap_site.through(proxy).cli("import", VENDOR_SITE, code=1).err
        assert (
            "cannot hold attribute acmeSetting" in refusal
            and "class acmeQueue" in refusal
            and proxy.steps == 0
        )


def test_standard_only_drops_that_and_says_so(site):
    notes = site.cli("import", VENDOR_SITE, "--standard-only").err
    assert "Dropped attribute acmeSetting" in notes and "Dropped entries of class acmeQueue" in notes
    assert b"acme" not in site.export() and b"dicomVendorData" in site.export()
    assert "nothing to change" in site.cli("import", VENDOR_SITE, "--standard-only").out


@needs_peers
def test_a_dcm4chee_site_lists_shows_and_changes_one_attribute():
    with plain_slapd(PEER_SCHEMAS, [THEIR_BASE]) as site:
        for name in ("init-baseDN", "init-config", "sample-config"):
            site.tool("ldapadd", "-f", PEERS / f"{name}.ldif")
        anonymous = Site(site.url)
        names = [each["name"] for each in anonymous.cli("device", "list", "--json").json]
        assert len(names) == 18
        for name in names:
            assert (
                anonymous.cli("device", "show", name, "--json").json
                == site.cli("device", "show", name, "--json").json
            )
            assert name in anonymous.cli("device", "show", name).out
        before = content(site.export())
        site.cli("device", "set", "dcm4chee-arc", "--description", "changed")
        before[f"dicomDeviceName=dcm4chee-arc,cn=Devices,cn=DICOM Configuration,{THEIR_BASE}"][
            "dicomDescription"
        ] = {b"changed"}
        assert content(site.export()) == before
        assert not [each for each in site.connect().check() if each.severity == "error"]


@needs_peers
@pytest.mark.parametrize("base", [THEIR_BASE, "o=Elsewhere"])
@pytest.mark.parametrize("store", ["file", "ldap"])
def test_the_dcm4chee_sample_goes_in_and_out_whole(start_server, store, base):
    site = (
        Site.in_file("s.ldif", base)
        if store == "file"
        else Site.on(start_server(base_dn=base, schemas=PEER_SCHEMAS))
    )
    with site.connect() as directory:
        directory.import_file(SAMPLE)
        expected = content(
            SAMPLE.read_bytes().replace(b"\n ", b"").replace(THEIR_BASE.encode(), base.encode())
        )
        exported = content(directory.export())
        assert len(expected) == 1606 and {dn: exported.get(dn) for dn in expected} == expected
        assert len(directory.import_file(SAMPLE)) == 0
        for kind in ("yaml", "csv"):
            assert len(directory.import_file(write(f"site.{kind}", directory.export(kind)), prune=True)) == 0


def test_a_vendors_settings_follow_a_rename_and_a_clone_names_the_address_that_it_keeps(file_site):
    directory = file_site.connect()
    gate = device_ldif(
        "Gate", "GATE", ae="dcmAcceptedCallingAETitle: CT\n", connection="dcmBindAddress: 10.1.1.1\n"
    )
    directory.import_file(write("site.ldif", device_ldif("Scanner", "CT") + gate))
    directory.rename_ae("CT", "CT2")
    assert b"dcmAcceptedCallingAETitle: CT2\n" in directory.export()
    assert "10.1.1.1" in " ".join(directory.clone_device("Gate", "Copy", hosts=["h2"], titles=["COPY"]).notes)
