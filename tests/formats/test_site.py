import json
import re

import jsonschema
import pytest
import yaml
from hypothesis import given, settings

from dcmconf import InvalidInputError
from dcmconf.formats import document, site, site_reader, site_writer
from dcmconf.formats.exporting import Export
from dcmconf.formats.source import Source
from tests.support import strategies
from tests.support.sites import HOSPITAL, Site, write

TEXT = HOSPITAL.read_text()


def read(data):
    source = Source("site.yaml", data if isinstance(data, bytes) else data.encode())
    return site_reader.read(source, document.read_yaml(source))


@pytest.mark.parametrize(
    "variant",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "  \n"),
        f"---\n{TEXT}\n---\n",
        re.sub(r"(?m)^ +(- )?\w+:", lambda found: found[0].upper(), TEXT),
    ],
    ids=["bom", "utf16", "crlf", "trailing-blanks", "markers", "upper-keys"],
)
def test_ordinary_variants_read_alike(variant):
    assert read(variant).devices == read(TEXT).devices


def test_scalars_stay_what_was_typed():
    (device,) = read(
        "devices:\n- {name: 1e3, host: h, aet: NO, software_versions: [1.10], serial: 0123, peers: "
        "[0123, null, on]}"
    ).devices
    assert (device.name, device.software_versions, device.serial_number) == ("1e3", ["1.10"], "0123")
    assert (device.aes[0].title, device.aes[0].preferred_called) == ("NO", ["0123", "null", "on"])


def test_anchors_and_merge_keys_work():
    text = (
        "x-ct: &ct {type: CT, port: 104}\ndevices:\n- {<<: *ct, name: a, host: a, aet: A}\n- {<<: "
        "*ct, name: b, host: b, aet: B, port: 5}"
    )
    assert [each.connections[0].port for each in read(text).devices] == [104, 5]


def test_every_fault_is_reported_with_its_line():
    text = (
        "devices:\n- name: a\n  hots: h\n- name: b\n  host: h\n  port: 70000\n  aet: "
        "THIS_TITLE_IS_TOO_LONG\n  profile: xx\n- name: A\n"
    )
    with pytest.raises(InvalidInputError) as caught:
        read(text)
    for expected in (
        "line 3: .*Did you mean 'host'",
        "line 6: Port",
        "line 7: AE title",
        "line 8: .*no profile",
        "line 9: .*on line 2 already",
    ):
        assert re.search(expected, str(caught.value))


BOMB = "x-0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 15)
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BOMB, "counting each use of an alias"),
        ("[" * 100_000, "nest"),
        ("- " * 40, "nested deeper"),
        ("a: &a [*a]", "no anchor"),
        ("version: 3", "reads versions 1 to 2"),
        ("a: 1\na: 2", "given twice"),
        ("", "empty"),
        ("a:\n\tb", "line 2: not valid YAML"),
    ],
    ids=["alias-bomb", "very-deep", "deep", "cycle", "newer", "duplicate-key", "empty", "tab"],
)
def test_hostile_and_broken_documents_are_refused(text, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(text)


def test_deep_json_is_refused():
    for depth in (40, 100_000):
        with pytest.raises(InvalidInputError, match="nested deeper"):
            document.read_json(Source("x.json", b"[" * depth + b"]" * depth))


def test_the_json_schema_takes_the_example_and_an_export_and_refuses_a_typo(file_hospital):
    for data in (yaml.safe_load(TEXT), json.loads(file_hospital.export("json"))):
        jsonschema.validate(data, site.json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"devices": [{"name": "a", "hots": "h"}]}, site.json_schema())


@settings(max_examples=40)
@given(device=strategies.devices())
def test_any_device_comes_back_from_yaml_and_json(tmp_path_factory, device):
    for name, writer in (("a.yaml", site_writer.write_yaml), ("a.json", site_writer.write_json)):
        with Site.in_file(tmp_path_factory.mktemp("site") / "store.ldif").connect() as directory:
            directory.import_file(write(name, writer(Export([device], [device], []))))
            assert strategies.normal(directory.device(device.name)) == strategies.normal(device)
