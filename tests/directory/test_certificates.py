import json
import ssl

import pytest

import dcmconf
from tests.support import programs
from tests.support.servers import Authority
from tests.support.sites import write


def test_certificates_are_linked_trusted_and_removed(site, hospital):
    authority, before = Authority(), hospital.export()
    own = authority.issue("archive")[0]
    site.cli("cert", "add", "Main Archive", write("archive.der", ssl.PEM_cert_to_DER_cert(own.read_text())))
    site.cli("cert", "add", "MR 3T", "--of", "Main Archive")
    site.cli(
        "cert",
        "add",
        "MR 3T",
        write("ca.pem", authority.certificate.read_text().encode("utf-16")),
        "--authorized",
    )
    hospital.rename_device("Main Archive", "Vault")
    assert (
        site.cli("startup", "MR 3T", "--format", "pem").out
        == own.read_text() + authority.certificate.read_text()
    )
    assert hospital.startup("MR 3T").ssl_context().cert_store_stats()["x509"] == 2
    listed = site.cli("cert", "list", "--json").json
    assert [(each["device"], each["role"]) for each in listed] == [
        ("MR 3T", "authorized"),
        ("MR 3T", "authorized"),
        ("Vault", "node"),
    ]
    site.cli("cert", "remove", "Vault", listed[2]["fingerprint"][:8])
    site.cli("cert", "remove", "MR 3T", listed[1]["fingerprint"])
    hospital.rename_device("Vault", "Main Archive")
    assert hospital.export() == before


@pytest.mark.parametrize("kind", ["key", "both", "pkcs12"])
def test_a_private_key_is_refused(file_site, file_hospital, kind):
    certificate, key = Authority().issue("node")
    programs.run(
        "openssl",
        "pkcs12",
        "-export",
        "-in",
        certificate,
        "-inkey",
        key,
        "-passout",
        "pass:",
        "-out",
        "pkcs12",
    )
    write("key", key.read_text())
    write("both", certificate.read_text() + key.read_text())
    assert "rivate key" in file_site.cli("cert", "add", "RIS", kind, code=1).err
    assert not file_hospital.certificates()


def test_a_clone_trusts_what_its_original_trusts_and_a_prune_names_what_it_orphans(file_hospital):
    own = Authority().issue("archive")[0].read_bytes()
    file_hospital.add_certificate("Main Archive", own)
    file_hospital.add_certificate("Main Archive", own, authorized=True)
    file_hospital.clone_device("Main Archive", "Twin", hosts=["twin"], template="TWIN{n}")
    assert "certificate-dangling" not in {each.rule for each in file_hospital.check()}
    site = json.loads(file_hospital.export("json"))
    site["devices"] = [each for each in site["devices"] if each["name"] != "Main Archive"]
    path = write("site.json", json.dumps(site))
    with pytest.raises(dcmconf.ConflictError, match="'Twin' refers to the certificate"):
        file_hospital.import_file(path, prune=True)
    notes = " ".join(file_hospital.import_file(path, prune=True, force=True).notes)
    assert "still prefers 'PACS'" in notes and "'Twin' no longer links the certificate" in notes
    assert not file_hospital.device("Twin").authorized_certificates
