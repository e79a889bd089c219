import io
import random
import re
from itertools import islice
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcmconf import InvalidInputError
from dcmconf.formats import ldif_reader, ldif_writer
from dcmconf.formats.source import Source
from dcmconf.tree.dn import EMPTY
from dcmconf.tree.entry import Entry
from tests.support.sites import content, device_ldif, write
from tests.support.strategies import mutations

SAMPLE = "version: 1\n\n" + device_ldif("Röntgen", "DX_1", device="dicomDescription: Raum für Notfälle\n")
CHANGES = """dn: cn=a,o=x
control: 1.2.3 false
changetype: modify
add: description
description:: w6Q=
-
replace: cn;lang-de
cn;lang-de: b

dn: cn=a,o=x
changetype: moddn
newrdn: cn=b
deleteoldrdn: 1
newsuperior: o=y

dn: cn=b,o=y
changetype: delete
"""


def read(text, **options):
    return ldif_reader.read(Source.open(write("test.ldif", text)), **options)


def fold(text, width=23):
    return "\n".join("\n ".join(re.findall(f".{{1,{width}}}", line)) for line in text.split("\n"))


@pytest.mark.parametrize(
    "variant",
    {
        "bom": SAMPLE.encode("utf-8-sig"),
        "utf16": SAMPLE.encode("utf-16"),
        "utf16be": SAMPLE.encode("utf-16-be"),
        "cp1252": SAMPLE.encode("cp1252"),
        "crlf": SAMPLE.replace("\n", "\r\n"),
        "cr": SAMPLE.replace("\n", "\r"),
        "folded": fold(SAMPLE),
        "upper": re.sub(r"(?m)^\w+:", lambda found: found[0].upper(), SAMPLE).replace("TRUE", "true"),
        "spaces-in-dns": SAMPLE.replace(",cn=", ", cn="),
        "trailing-blanks": SAMPLE.replace("\n", "  \n"),
        "folded-with-trailing-blanks": fold(SAMPLE).replace("\n", "\t\n"),
        "comments": SAMPLE.replace("\nobj", "\n# a\n  folded comment\nobj"),
        "no-final-newline": SAMPLE.rstrip(),
        "slapcat": SAMPLE.replace("\nobjectClass", "\nentryUUID: 1\ncreatorsName: cn=x\nobjectClass"),
        "ldapsearch": (
            f"# extended LDIF\n#\n\n{SAMPLE}\n# search result\nsearch: 2\nresult: "
            "0 Success\n\n# numEntries: 4\n"
        ),
    }.items(),
    ids=lambda variant: variant[0],
)
def test_ordinary_variants_read_alike(variant):
    assert content(variant[1]) == content(SAMPLE)


def test_all_kinds_of_change_are_read():
    modify, rename, delete = read(CHANGES)
    assert modify.modifications == [
        ("add", "description", ("ä".encode(),)),
        ("replace", "cn;lang-de", (b"b",)),
    ]
    assert (str(rename.new_dn), rename.keep_old_rdn, delete.kind) == ("cn=b,o=y", False, "delete")


def test_every_fault_is_reported_with_its_line():
    text = (
        "dn: cn=a\ncn:: !!\n\ndn: nonsense\ncn: a\n\ndn: cn=c\ncontrol: 1.2.3 true\nchangetype: "
        "delete\n\ncn: stray\n\ndn: cn=d\ncn: d\ndn: cn=e\n"
    )
    with pytest.raises(InvalidInputError) as caught:
        read(text)
    expected = [
        "line 2: .*base64",
        "line 4: .*not a DN",
        "line 8: .*critical control",
        "line 11: .*begins with 'dn:'",
        "line 15: .*blank line",
    ]
    assert len(caught.value.problems) == 5 and all(map(re.search, expected, caught.value.problems))


def test_a_search_that_was_cut_off_is_not_taken_for_the_whole():
    with pytest.raises(InvalidInputError, match=r"Size limit exceeded.*incomplete"):
        read(SAMPLE + "search: 2\nresult: 4 Size limit exceeded\n")


def test_another_code_page_is_not_guessed():
    text = SAMPLE.replace("Röntgen", "Рентген").replace("Raum für Notfälle", "x").encode("cp1251")
    with pytest.raises(InvalidInputError, match="--encoding"):
        read(text)
    assert ldif_reader.read(Source("x", text, encoding="cp1251"))[1].entry.dn.name == "Рентген"


def test_files_are_included_only_from_the_ldifs_own_folder(tmp_path):
    Path("site").mkdir()
    write("site/data.bin", b"\0inside")
    write("secret", b"outside")
    Path("site/link").symlink_to(tmp_path / "secret")

    def included(url, **options):
        return ldif_reader.read(
            Source.open(write("site/a.ldif", f"dn: cn=a\ndicomVendorData:< {url}\n")), **options
        )[0].entry.get("dicomVendorData")

    assert included("file:data.bin") == included((tmp_path / "site/data.bin").as_uri()) == (b"\0inside",)
    for url in ("file:../secret", "file:link", (tmp_path / "secret").as_uri()):
        with pytest.raises(InvalidInputError, match="outside the LDIF's folder"):
            included(url)
        assert included(url, outside_files=True) == (b"outside",)
    for url in ("http://127.0.0.1/x", "file://otherhost/x"):
        with pytest.raises(InvalidInputError, match="nothing else is fetched"):
            included(url, outside_files=True)


def test_an_oversized_file_is_refused_unread():
    with open("huge.ldif", "wb") as file:
        file.truncate(300 << 20)
    with pytest.raises(InvalidInputError, match="limit of 256 MB"):
        Source.open("huge.ldif")


@given(st.text(min_size=1), st.lists(st.binary() | st.text().map(str.encode), min_size=1, unique=True))
def test_what_is_written_reads_back_the_same(name, values):
    entry = Entry.new(EMPTY.child("cn", name), "top").updated({"x-data;option": values})
    stream = io.BytesIO()
    ldif_writer.write_entries(stream, [entry], comment=name)
    (record,) = ldif_reader.read(Source("x", stream.getvalue()))
    assert (record.entry.dn.rdn, record.entry.attributes) == (entry.dn.rdn, entry.attributes)


def test_damaged_files_raise_only_our_error(tmp_path):
    refused = 0
    for data in islice(
        mutations((SAMPLE + CHANGES + "\ndn: cn=f\nx:< file:a\n").encode(), random.Random(2)), 6000
    ):
        try:
            ldif_reader.read(Source("fuzz", data, tmp_path))
        except InvalidInputError:
            refused += 1
    assert refused > 1000


def test_a_continuation_line_of_blanks_is_part_of_the_value():
    (record,) = ldif_reader.read(Source("a.ldif", b"dn: cn=a\ndescription: CT\n  \n   \n Room\n"))
    assert record.entry.text("description") == "CT   Room"


def test_a_part_of_a_list_is_not_taken_for_all_of_it():
    with pytest.raises(InvalidInputError, match="line 2: member;range=0-1499 is only a part"):
        ldif_reader.read(Source("a.ldif", b"dn: cn=a\nmember;range=0-1499: cn=b\n"))
