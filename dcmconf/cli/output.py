"""Results go to stdout; progress and warnings go to stderr."""

import dataclasses
import io
import json
import logging
import re
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any

# A name in the directory must not be able to move the cursor or repaint the terminal.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")


def _tame(text: object) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def say(*lines: object) -> None:
    for line in lines:
        print(_tame(line))
    sys.stdout.flush()


def warn(*lines: object) -> None:
    for line in lines:
        print(_tame(line), file=sys.stderr, flush=True)


def raw(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def prepare() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("dcmconf").handlers = [_Warnings()]
    logging.getLogger("zeroconf").setLevel(logging.CRITICAL)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.asdict(value)
    return value.model_dump(mode="json")


def as_json(value: object, indent: int | None = 2) -> None:
    print(json.dumps(value, indent=indent, default=_plain), flush=True)


def cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(cell, value)) or "-"
    if isinstance(value, bytes):
        return f"({len(value)} bytes)"
    return "-" if value in (None, "") else _tame(value).replace("\n", " ").replace("\t", " ")


def aligned(rows: Iterable[Sequence[object]], indent: str = "") -> list[str]:
    cells = [list(map(cell, row)) for row in rows]
    widths = [min(64, max(map(len, column))) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def table(headings: str, rows: Iterable[Sequence[object]], empty: str) -> list[str]:
    """`headings` are separated by commas. With no rows there are no lines, and `empty` goes to stderr."""
    if listed := list(rows):
        return aligned([headings.upper().split(","), *listed])
    warn(empty)
    return []


class Progress:
    """Silent for what takes under a second."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._due: float | None = None
        self._shown = False

    def __call__(self, done: int, total: int) -> None:
        self._due = self._due or time.monotonic() + 1
        if not (self._shown if done == total else time.monotonic() >= self._due):
            return
        terminal = sys.stderr.isatty()
        self._due, self._shown = time.monotonic() + (0.1 if terminal else 3), done < total
        print(
            f"{self._label}: {done:,} of {total:,}",
            end="\r" if terminal and done < total else "\n",
            file=sys.stderr,
            flush=True,
        )
