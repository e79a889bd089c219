"""A workbook as a hospital keeps it: a sheet for each site, and one of routes."""

import datetime
from pathlib import Path

import openpyxl
from openpyxl.styles import Font

SITES, EACH, PASSWORD = ("East", "South", "West"), 6, "hunter2"
HEADER = (
    "Device,Type,AE Title,IP,Port,MAC,Room,Inventory no.,Warranty,Status,Service password,Sends to,Purpose"
)


def rows(site):
    octet = SITES.index(site)
    for number in range(EACH):
        yield [
            f"Scanner {number}",
            ["C-arm", "Cath lab", "DEXA"][number % 3],
            f"{site[0]}_{number}",
            "DHCP" if number == 2 else f"10.0.{octet}.{number + 1}",
            "104 / 2762" if number == 0 else 104,
            f"0000.5E00.53{octet}{number}",
            f"{site[0]}-room-{number}",
            f"{417 + number:06}",
            datetime.date(2028, 3, number + 1),
            "Retired" if number == 3 else "Active",
            PASSWORD,
            "E_0" if number == 5 else None,
            "Storage" if number == 5 else None,
        ]


def workbook(name, change=lambda book: None):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    book.active.append(["Ask IT before changing this."])
    for site in SITES:
        sheet, listed = book.create_sheet(site), list(rows(site))
        again = [*listed[-1][:-2], "W_0", "Worklist"]
        for row in ([f"Imaging at {site}"], HEADER.split(","), *listed, again, ["Total", None, EACH]):
            sheet.append(row)
        for cell in sheet[7]:
            cell.font = Font(strike=True)
    routes = book.create_sheet("Routes")
    routes.append(["Calling AE", "Called AE", "Destination IP", "Port", "Service", "Ticket"])
    routes.append(["S_5", "E_0", None, None, "Storage Commitment", "T-1"])
    routes.append(["S_5", "RESEARCH", "10.9.9.9", 4242, "Q/R", None])
    change(book)
    book.save(name)
    return Path(name).resolve()
