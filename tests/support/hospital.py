"""A generated hospital of three sites: 110 devices that send to one archive, and to a few other systems."""

import random

from dcmconf import Connection, Device, NetworkAE, profile
from dcmconf.formats import site_writer
from dcmconf.formats.exporting import Export
from tests.support.sites import write

SITES = ("North", "South", "St. Mary's")
KINDS = {
    "CT": "Radiology",
    "MR": "Radiology",
    "US": "Cardiology",
    "DX": "Emergency",
    "MG": "Breast",
    "XA": "Cardiology",
    "NM": "Nuclear",
}
SCANNERS = 104


def _device(name, title, host, port, routes=None, **fields):
    ae = NetworkAE(
        title=title, preferred_called=list(routes or ()), services=routes or {}, acceptor=bool(port)
    )
    return Device(name=name, connections=[Connection(name="dicom", host=host, port=port)], aes=[ae], **fields)


def devices(pacs_port=11112, host=lambda name: f"{name}.radiology.hospital.example"):
    chance = random.Random(1)
    found = [
        _device("Archive", "PACS", host("pacs"), pacs_port, types=["ARCHIVE"], institutions=["North"]),
        _device("Next archive", "VNA", host("vna"), 4, types=["ARCHIVE"], institutions=["North"]),
        _device("RIS", "WORKLIST", host("ris"), 6, types=["DSS"], institutions=["North"]),
    ]
    for number, site in enumerate(SITES):
        name = f"film{number}"
        found.append(
            _device(f"Printer {site}", name.upper(), host(name), 8, types=["PRINT"], institutions=[site])
        )
    for number in range(SCANNERS):
        kind, place = chance.choice(list(KINDS)), number % len(SITES)
        routes = {"PACS": ["storage", "commitment"]}
        if number % 4:
            routes["WORKLIST"] = ["worklist", "mpps"]
        if kind == "MG":
            routes[f"FILM{place}"] = ["print"]
        scanner = _device(
            f"{kind} {number}",
            f"{kind}_{number:03}",
            host(f"{kind.lower()}{number}"),
            104 if number % 10 == 0 else None,
            routes,
            types=[kind],
            institutions=[SITES[place]],
            departments=[KINDS[kind]],
            serial_number=f"SN-{number}",
            fields={"Room": f"{'AB'[number % 2]} {100 + number}"},
            installed=number != SCANNERS - 1,
        )
        found.append(scanner)
    return found


def site_file(**options):
    made = [
        each.model_copy(update={"aes": [_complete(ae) for ae in each.aes]}) for each in devices(**options)
    ]
    return write("three-sites.json", site_writer.write_json(Export(made, [], []))).resolve()


def _complete(ae):
    return ae.model_copy(update={"connections": ["dicom"], "capabilities": profile()})
