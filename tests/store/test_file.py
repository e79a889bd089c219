import os
from pathlib import Path

import pytest

from tests.support.plain_slapd import plain_slapd
from tests.support.sites import cli, content, write


def test_the_file_loads_with_ldapadd(file_site, file_hospital):
    with plain_slapd() as server:
        server.tool("ldapadd", "-f", file_site.url)
        assert content(server.export()) == content(file_site.export())


def test_a_missing_file_is_no_empty_directory():
    assert "dcmconf init" in cli("device", "list", "--url", "absent.ldif", code=5).err
    assert not Path("absent.ldif").exists()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text + "garbage\n", "line "),
        (lambda text: text.replace("format 1", "format 2"), "newer dcmconf"),
    ],
)
def test_a_file_that_cannot_be_read_is_not_overwritten(file_site, damage, cause):
    path = write(file_site.url, text := damage(Path(file_site.url).read_text()))
    assert cause in file_site.cli("aet", "reserve", "A", code=1).err
    assert path.read_text() == text


def test_a_write_keeps_the_permissions_and_follows_a_link(file_site):
    assert os.stat(file_site.url).st_mode & 0o777 == 0o600
    os.chmod(file_site.url, 0o640)
    Path("link.ldif").symlink_to(file_site.url)
    cli("aet", "reserve", "A", "--url", "link.ldif")
    assert Path("link.ldif").is_symlink() and os.stat(file_site.url).st_mode & 0o777 == 0o640


def test_a_full_disk_leaves_the_file_as_it_was(file_site, monkeypatch):
    def fail(stream, *_):
        stream.write(b"half")
        raise OSError(28, "No space left on device")

    before = file_site.export()
    monkeypatch.setattr("dcmconf.formats.ldif_writer.write_entries", fail)
    assert "No space left" in file_site.cli("aet", "reserve", "A", code=1).err
    monkeypatch.undo()
    assert file_site.export() == before and not list(Path(file_site.url).parent.glob(".*.tmp"))


def test_an_export_cannot_overwrite_the_store(file_site):
    assert (
        "is the directory itself"
        in file_site.cli("export", "--format", "csv", "-o", file_site.url, code=1).err
    )
