"""Lays out who sends to whom on one screen: callers on the left, the AEs that they call on the right.

Where a side has too many AEs, they are grouped by site and type. Every link is in some curve.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from dcmconf.model.links import Link
from dcmconf.model.overview import Overview
from dcmconf.web.lists import natural

Side = Literal["from", "to"]
Health = Literal["fine", "retired", "broken"]
ROWS = 20
MOST_CALLED = 10  # These always have a box of their own.
WIDTH, BOX_WIDTH, TOP, HEIGHT, TALLEST_ROW, LOWEST_ROW = 900, 270, 24, 440, 40, 22


@dataclass(eq=False)
class Box:
    """One AE, which has a `device` unless no AE has its title; or a group of them."""

    label: str
    titles: list[str]
    site: str = ""
    device: str | None = None
    is_group: bool = False
    x: int = 0
    y: int = 0


@dataclass
class Curve:
    source: Box
    target: Box
    health: Health
    links: list[Link] = field(default_factory=list)

    @property
    def width(self) -> float:
        return round(1.2 + math.log(len(self.links)) * 0.8, 1)


@dataclass(frozen=True)
class Drawing:
    boxes: list[Box]
    curves: list[Curve]
    height: int
    box_height: int
    width: int = WIDTH
    box_width: int = BOX_WIDTH

    def path(self, curve: Curve) -> str:
        start, end = (box.y + self.box_height // 2 for box in (curve.source, curve.target))
        return (
            f"M{BOX_WIDTH + 1} {start}C{WIDTH // 2} {start} {WIDTH // 2} {end} {WIDTH - BOX_WIDTH - 8} {end}"
        )


def health(site: Overview, link: Link) -> Health:
    if site.is_retired(link.called):
        return "retired"
    return "broken" if link.problem else "fine"


def _single(site: Overview, title: str) -> Box:
    party = site.party(title)
    place = next(iter(party.device.institutions), "") if party else ""
    return Box(title, [title], place, party.device.name if party else None)


def _grouped(site: Overview, titles: Iterable[str], rows: int) -> list[Box]:
    by_site: dict[str, dict[str, list[str]]] = {}
    for title in titles:
        device = party.device if (party := site.party(title)) else None
        place = next(iter(device.institutions), "") if device else "Not in the directory"
        kind = next(iter(device.types), "other") if device else "other"
        by_site.setdefault(place, {}).setdefault(kind, []).append(title)
    largest = sorted(by_site, key=lambda place: (-sum(map(len, by_site[place].values())), place))
    if len(largest) > rows:
        rest = [
            title for place in largest[rows - 1 :] for each in by_site.pop(place).values() for title in each
        ]
        by_site["Other sites"] = {"other": rest}
    while sum(map(len, by_site.values())) > rows:
        kinds = max(by_site.values(), key=len)
        smallest = min(kinds.keys() - {"other"}, key=lambda kind: (len(kinds[kind]), kind))
        kinds.setdefault("other", []).extend(kinds.pop(smallest))
    boxes = []
    for place in sorted(by_site, key=natural):
        for kind in sorted(by_site[place], key=lambda kind: (kind == "other", kind)):
            members = sorted(by_site[place][kind], key=natural)
            is_all = kind == "other" and len(by_site[place]) == 1
            label = place if place and is_all else " \u00b7 ".join(filter(None, [place, kind]))
            boxes.append(Box(label, members, place, is_group=True))
    return [each if len(each.titles) > 1 else _single(site, each.titles[0]) for each in boxes]


def boxes(site: Overview, links: list[Link], side: Side, *, singly: bool = False) -> list[Box]:
    counts = Counter(each.calling if side == "from" else each.called for each in links)
    if singly or len(counts) <= ROWS:
        found = [_single(site, title) for title in counts]
        return sorted(found, key=lambda box: natural(f"{box.site} {box.label}"))
    ranked = sorted(counts, key=lambda title: (-counts[title], title))
    own = [title for title in ranked[:MOST_CALLED] if counts[title] > 1] if side == "to" else []
    rest = [title for title in ranked if title not in own]
    return [*(_single(site, title) for title in own), *_grouped(site, rest, ROWS - len(own))]


def draw(site: Overview, links: list[Link], opened: Side | None = None) -> Drawing:
    """On the side that is `opened`, each AE has a box."""
    left = boxes(site, links, "from", singly=opened == "from")
    right = boxes(site, links, "to", singly=opened == "to")
    rows = max(len(left), len(right), 1)
    row = min(max(HEIGHT // rows, LOWEST_ROW), TALLEST_ROW)
    box_height = row - (3 if row < 30 else 8)

    def place(column: list[Box], x: int) -> None:
        step = row * max(min(rows, ROWS), len(column)) / max(len(column), 1)
        for index, box in enumerate(column):
            box.x, box.y = x, TOP + round(step * (index + 0.5) - box_height / 2)

    place(left, 1)
    sources, targets = ({title: box for box in column for title in box.titles} for column in (left, right))
    curves: dict[tuple[Box, Box, Health], Curve] = {}
    heights: dict[Box, list[int]] = {}
    for link in links:
        key = sources[link.calling], targets[link.called], health(site, link)
        curves.setdefault(key, Curve(*key)).links.append(link)
        heights.setdefault(key[1], []).append(key[0].y)
    right.sort(key=lambda box: sum(heights[box]) / len(heights[box]))  # That keeps crossings few.
    place(right, WIDTH - BOX_WIDTH - 1)
    in_order = sorted(curves.values(), key=lambda curve: curve.health != "fine")
    return Drawing([*left, *right], in_order, TOP + row * rows, box_height)
