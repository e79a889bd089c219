"""Large jobs beside a tenth of themselves."""

import openpyxl

from bench.harness import LARGE, SMALL, compare, in_memory, row, work
from bench.sites import DCMCONF, timed


def _report(case, large, small):
    compare(case, large.seconds, small.seconds, "a tenth", 12)
    row(f"{case}, peak memory", f"{large.megabytes:.0f} MB", "", "", "400 MB", large.megabytes < 400)


def bulk():
    server = in_memory("bulk")
    large, small = (
        server.run("device", "set", "--where", f"name={pattern}", "--description", pattern)
        for pattern in ("Scanner*", "Scanner*0")
    )
    _report("Change 1,000 devices", large, small)


def _import(size):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Device", "AE title", "Host", "Port", "Modality", "Site", "Room", "Sends to"])
    for n in range(size):
        sheet.append(
            [f"Scanner {n}", f"CT{n}", f"host{n}.example", 104, "CT", f"Site {n % 5}", n, "CT0" * (n > 0)]
        )
    book.save(file := work / f"{size}.xlsx")
    where, env = ["--url", work / f"imported-{size}.ldif"], {"DCMCONF_HOME": str(work / "home-workbook")}
    timed(DCMCONF, "init", *where, env=env)
    return timed(DCMCONF, "import", file, *where, env=env)


def workbook():
    _report("Import a workbook of 10,000 rows", _import(LARGE), _import(SMALL))
