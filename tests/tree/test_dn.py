import random
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcmconf import InvalidInputError
from dcmconf.tree.dn import DN, EMPTY
from tests.support.strategies import mutations


@pytest.mark.parametrize(
    ("text", "canonical"),
    [
        (
            "dicomaetitle=CT_01, dicomDeviceName = Special CT ,CN=Devices",
            "dicomAETitle=CT_01,dicomDeviceName=Special CT,cn=Devices",
        ),
        ("cn=CT #2", "cn=CT #2"),
        ("cn=a=b", r"cn=a\=b"),
        (r"cn=CT\2C Room", r"cn=CT\, Room"),
        ('cn="a, b",o=x', r"cn=a\, b,o=x"),
        (r"cn=R\C3\B6ntgen", "cn=Röntgen"),
        ("cn=a\\ ", r"cn=a\20"),
        ("commonName=x", "cn=x"),
    ],
)
def test_legal_spellings_come_out_in_one_form(text, canonical):
    assert str(DN.parse(text)) == canonical


def test_names_compare_as_the_server_compares_them():
    assert DN.parse("dicomDeviceName=ct  1") == DN.parse("DICOMDEVICENAME=CT 1")
    assert DN.parse("dicomAETitle=A  B") == DN.parse("dicomAETitle=A B") != DN.parse("dicomAETitle=a b")
    assert DN.parse("dicomPort=1+dicomHostname=h") == DN.parse("dicomHostname=h+dicomPort=1")
    assert not DN.parse("cn=ab,o=x").within(DN.parse("cn=a,o=x"))


@given(st.lists(st.text(min_size=1), min_size=1, max_size=4))
def test_any_text_survives_as_a_value(texts):
    dn = EMPTY
    for text in texts:
        dn = dn.child("cn", text)
    again = DN.parse(str(dn))
    assert [again.ancestor(depth + 1).name for depth in range(again.depth)] == texts


@pytest.mark.parametrize(
    "text", ["cn", "cn=", "cn=a,", "=a", "cn=a\\", r"cn=\ff", "cn=a," * 70 + "o=x", "cn=" + "a" * 9000]
)
def test_what_is_no_dn_is_refused(text):
    with pytest.raises(InvalidInputError, match="is not a DN"):
        DN.parse(text)


def test_damaged_names_raise_only_our_error():
    refused = 0
    for data in islice(
        mutations(rb'dicomHostname=h+dicomPort=1,cn="a, b",cn=CT\2C \#1,o=x', random.Random(1)), 20_000
    ):
        try:
            dn = DN.parse(data.decode(errors="surrogateescape"))
        except InvalidInputError:
            refused += 1
        else:
            assert DN.parse(str(dn)) == dn
    assert 0 < refused < 20_000
