import io
import shutil
import tarfile
from pathlib import Path

import pytest

import dcmconf
from tests.support.servers import Server, add_account
from tests.support.sites import VENDOR_SCHEMA, VENDOR_SITE, cli, write


def test_backup_wipe_and_restore_gives_an_identical_export(stack):
    server = Server.make(stack, "--schema", VENDOR_SCHEMA, "--load", VENDOR_SITE, "--base-dn", "dc=dcmconf")
    dn, password = add_account(server.folder, "viewer", "reader")
    cli("device", "set", "Store", "--description", "before the backup")
    before = cli("export").data, cli("history", "Store").out
    server.do("backup", "backup.tar.gz")
    assert Path("backup.tar.gz").stat().st_mode & 0o077 == 0
    assert "Stop it first" in server.do("restore", "backup.tar.gz", code=4).err
    server.do("stop")
    shutil.rmtree(server.folder)
    server.do("restore", "backup.tar.gz")
    server.do("start")
    assert (cli("export").data, cli("history", "Store").out) == before
    assert dcmconf.connect(server.ldaps_url, bind_dn=dn, password=password, ca_cert=server.ca).devices()
    cli("undo")


def test_restoring_in_place_keeps_the_password_files_that_clients_read(stack):
    server = Server.make(stack)
    add_account(server.folder, "viewer", "reader")
    server.do("backup", "backup.tar.gz")
    server.do("stop")
    server.do("restore", "backup.tar.gz")
    server.do("start")
    secret = server.folder / "viewer.password"
    assert secret.stat().st_mode & 0o077 == 0
    assert dcmconf.connect(server.url, bind_dn="viewer", password_file=secret).devices() == []


def repacked(change):
    with (
        tarfile.open("good.tar.gz") as source,
        tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as target,
    ):
        for member in source:
            member.name, data = change(member.name, source.extractfile(member).read())
            member.size = len(data)
            target.addfile(member, io.BytesIO(data))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda: Path("good.tar.gz").read_bytes()[:2000], "no usable backup"),
        (lambda: b"text", "no usable backup"),
        (
            lambda: repacked(lambda name, data: (name, data.replace(b"cn: Devices", b"cn: Devicez"))),
            "data.ldif is missing or damaged",
        ),
        (
            lambda: repacked(lambda name, data: (name.replace("admin.password", "../escape"), data)),
            "which no backup does",
        ),
    ],
)
def test_a_bad_backup_replaces_nothing(stack, damage, cause):
    server = Server.make(stack, start=False)
    server.do("backup", "good.tar.gz")
    assert cause in server.do("restore", write("bad.tar.gz", damage()), code=1).err
    assert [path.name for path in server.folder.parent.iterdir()] == ["ldap"]
    assert "What it held before" in server.do("restore", "good.tar.gz").out
