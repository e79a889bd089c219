from itertools import islice

import pytest

from dcmconf import Connection, Device, InvalidInputError, NetworkAE, TransferCapability, profile
from dcmconf.model import ciphers, profiles, uids, values


@pytest.mark.parametrize("title", ["A", "A*B (1)", "a,b+c=d", "X" * 16, "A  B"])
def test_legal_titles_stay_as_typed_without_their_padding(title):
    assert NetworkAE(title=f" {title} ").title == title


@pytest.mark.parametrize(
    ("title", "cause"),
    [("X" * 17, "17 characters"), ("  ", "empty"), ("A\\B", "backslash"), ("RÖ", "'Ö'"), ("A\tB", "ASCII")],
)
def test_a_bad_title_names_its_fault(title, cause):
    with pytest.raises(InvalidInputError, match=cause):
        NetworkAE(title=title)


@pytest.mark.parametrize(
    "host", ["a b", "10.0.0.256", "10.0.0", "-x", "host:104", "a..b", "x\n.example", "fe80::1%a b"]
)
def test_bad_hosts_are_refused(host):
    with pytest.raises(InvalidInputError, match="neither a DNS name"):
        Connection(host=host)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("h:104", ("h", 104)),
        ("[::1]:104", ("::1", 104)),
        ("::1", ("::1", None)),
        ("pacs_1", ("pacs_1", None)),
    ],
)
def test_addresses_split_into_host_and_port(text, expected):
    assert values.split_address(text) == expected


def test_a_template_counts_until_its_titles_no_longer_fit():
    assert list(islice(values.titles_from("CT_{n:02}"), 2)) == ["CT_01", "CT_02"]
    assert list(values.titles_from("X" * 15 + "{n}"))[-1] == "X" * 15 + "9"


@pytest.mark.parametrize("template", ["CT", "{n}{n}", "{n.__class__}", "{x}", "{n:>999999999}", "{", "{n!r}"])
def test_a_template_is_a_counter_and_nothing_else(template):
    with pytest.raises(InvalidInputError, match="needs one counter"):
        next(values.titles_from(template))


@pytest.mark.parametrize("spelling", ["CTImageStorage", "ct image storage", "1.2.840.10008.5.1.4.1.1.2"])
def test_sop_classes_are_taken_by_keyword_name_or_uid(spelling):
    assert uids.name(TransferCapability(sop_class=spelling, role="scu").sop_class) == "CT Image Storage"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("CTImageStorag", "Did you mean CTImageStorage"),
        ("1.2.03.4", "leading zero"),
        ("JPEG2000", "no known SOP Class"),
    ],
)
def test_a_bad_sop_class_names_its_fault(text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        TransferCapability(sop_class=text, role="SCU")


def test_all_faults_of_a_model_come_in_one_error():
    with pytest.raises(InvalidInputError) as caught:
        Device(name="", colour="red", connections=[{"host": "h", "port": 0}])
    assert len(caught.value.problems) == 3


@pytest.mark.parametrize("name", profiles.NAMES)
def test_every_profile_has_verification_and_more(name):
    classes = {each.sop_class for each in profile(name)}
    assert uids.VERIFICATION in classes and len(classes) > 1


@pytest.mark.parametrize(
    ("device", "part", "expected"),
    [(True, None, True), (False, None, False), (False, True, True), (True, False, False)],
)
def test_installed_is_inherited_only_where_a_part_does_not_say(device, part, expected):
    assert Device(name="d", installed=device).is_installed(NetworkAE(title="A", installed=part)) is expected


@pytest.mark.parametrize(
    ("suite", "verdict"),
    [
        ("SSL_RSA_WITH_3DES_EDE_CBC_SHA", "B.1)"),
        ("TLS_RSA_WITH_AES_128_CBC_SHA", "B.3"),
        ("TLS_RSA_WITH_RC4_128_SHA", "unsafe"),
        ("TLS_RSA_WITH_AES_128_GCM_SHA256", "forward secrecy"),
        ("TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA", "authenticated"),
        ("AES", "not the name"),
    ],
)
def test_cipher_suites_are_judged_by_the_tls_profiles(suite, verdict):
    assert verdict in ciphers.objection(suite)
    assert not any(map(ciphers.objection, [*ciphers.DEFAULT_SUITES, "TLS_AES_128_GCM_SHA256"]))
