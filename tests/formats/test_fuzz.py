"""Damaged copies of sound input raise only dcmconf's own errors."""

import contextlib
import io
import random
import zipfile

import pytest

import dcmconf
from dcmconf.discovery import leases
from dcmconf.formats.source import Source
from dcmconf.model import pairs, selection, site, values

ROUNDS = 150
_WORDS = b'" \\ { } [ ] ${ ${A:- // /* < > & = , ; | # 0 -1 1e999 null true \0 \xff \xc2\xb2'
_ODD = [*_WORDS.split(), b"\n", b"9" * 5000]
_TABLES = {
    "wiki": b"| AET | Host | Port |\n|---|---|---|\n| CT | ct | 104 |\n",
    "database": b"+---+---+---+\n| AET | Host | Port |\n+---+---+---+\n| CT | ct | 104 |\n",
    "routes": b"AET,Host,Port,MAC,Status,Sends to\nA,DHCP,104/105,0000.5e00.5301,Active,B\nB,b,1,,,\n",
}


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(data) + 1)
        other = chance.randrange(len(data) + 1)
        insert = chance.choice([b"", chance.choice(_ODD), chance.choice(_ODD), data[other : other + 20]])
        data = data[:start] + insert + data[start + chance.choice([0, 1, 5, 40]) :]
    return data


def damaged_workbook(data, chance):
    with zipfile.ZipFile(io.BytesIO(data)) as sound, zipfile.ZipFile(copy := io.BytesIO(), "w") as written:
        victim = chance.choice(
            [name for name in sound.namelist() if name.startswith("xl/") and "theme" not in name]
        )
        for name in sound.namelist():
            written.writestr(name, damaged(sound.read(name), chance) if name == victim else sound.read(name))
    return copy.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["orthanc", "weasis", "horos", "conquest", "dcm4che", "dcm4chee", "xlsx", *_TABLES]
)
def test_a_damaged_file_is_read_or_refused(file_site, kind):
    directory, chance, refused = file_site.connect(), random.Random(kind), 0
    directory.provision("CT", host="ct", port=104, title="CT", fields={"Room": "1"})
    directory.provision("MR", host="mr", port=104, title="MR", services=["CT=storage"])
    sound = _TABLES.get(kind) or directory.export(kind)
    for _ in range(ROUNDS):
        data = (damaged_workbook if kind == "xlsx" else damaged)(sound, chance)
        try:
            directory.dry_run().import_file(Source("file", data), format="csv" if kind in _TABLES else kind)
            if kind == "orthanc":
                directory.export(kind, over=Source("file", data))
        except dcmconf.DcmconfError:
            refused += 1
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize(
    ("parse", "sound"),
    [
        (values.parse_mac, "00-00-5e-00-53-01"),
        (site.split_subnet, "192.0.2.0/24=192.0.2.1"),
        (lambda text: pairs.parse_routes([text]), "PACS=storage,commitment"),
        (lambda text: selection.Chooser(selection.parse_where([text])), "site=North*"),
        (leases.of_dhclient, 'lease {\n option domain-name "a.example";\n expire epoch 9999999999;\n}'),
    ],
)
def test_a_damaged_value_is_read_or_refused(parse, sound):
    assert parse(sound)
    chance = random.Random(sound)
    for _ in range(10 * ROUNDS):
        with contextlib.suppress(dcmconf.DcmconfError):
            parse(damaged(sound.encode(), chance).decode(errors="replace"))
