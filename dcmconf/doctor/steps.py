"""What a step finds."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Diagnosis:
    """`advice` says what to do about a warning or a failure."""

    step: str
    status: Literal["ok", "warning", "failure", "skipped"]
    found: str
    advice: str | None = None


def fine(step: str, found: str) -> Diagnosis:
    return Diagnosis(step, "ok", found)


def skipped(step: str, why: str) -> Diagnosis:
    return Diagnosis(step, "skipped", why)


def warning(step: str, found: str, advice: str) -> Diagnosis:
    return Diagnosis(step, "warning", found, advice)


def failure(step: str, found: str, advice: str) -> Diagnosis:
    return Diagnosis(step, "failure", found, advice)
