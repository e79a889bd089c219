"""Lays out who sends to whom: callers on the left, the AEs that they call on the right."""

from dataclasses import dataclass

from dcmconf.model.links import Link

MAX_LINKS = 80
WIDTH, BOX_WIDTH, BOX_HEIGHT, ROW, TOP = 900, 220, 42, 52, 30


@dataclass(frozen=True)
class Box:
    title: str
    device: str | None
    x: int
    y: int


@dataclass(frozen=True)
class Drawing:
    boxes: list[Box]
    curves: list[tuple[str, Link]]
    height: int
    width: int = WIDTH
    box_width: int = BOX_WIDTH
    box_height: int = BOX_HEIGHT


def draw(every: list[Link]) -> Drawing:
    """Of too many links, the broken ones are drawn first."""
    shown = sorted(every, key=lambda each: not each.problem)[:MAX_LINKS]
    callers = dict(sorted({each.calling: each.calling_device for each in shown}.items()))
    called = {each.called: each.called_device for each in shown}
    height = ROW * max(len(callers), len(called), 1)

    def column(devices: dict[str, str | None], order: list[str], x: int) -> dict[str, Box]:
        step = height / max(len(order), 1)
        return {
            title: Box(title, devices[title], x, TOP + round(step * (index + 0.5) - BOX_HEIGHT / 2))
            for index, title in enumerate(order)
        }

    left = column(callers, list(callers), 1)

    def centre_of_callers(title: str) -> float:  # Ordering by it keeps crossings few.
        heights = [left[each.calling].y for each in shown if each.called == title]
        return sum(heights) / len(heights)

    right = column(called, sorted(called, key=centre_of_callers), WIDTH - BOX_WIDTH - 1)
    curves = []
    for each in reversed(shown):
        start, end = (box.y + BOX_HEIGHT // 2 for box in (left[each.calling], right[each.called]))
        curves.append(
            (
                f"M{BOX_WIDTH + 1} {start}C{WIDTH // 2} {start} {WIDTH // 2} {end} "
                f"{WIDTH - BOX_WIDTH - 8} {end}",
                each,
            )
        )
    return Drawing([*left.values(), *right.values()], curves, height + TOP)
