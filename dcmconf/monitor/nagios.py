"""The state as a monitoring plug-in reports it: one line, performance data, details and an exit code."""

from collections import Counter

from dcmconf.monitor.status import STATES, AEStatus

OK, WARNING, CRITICAL, UNKNOWN = range(4)
_WORDS = ("OK", "WARNING", "CRITICAL", "UNKNOWN")
_NAMED, _DETAILED = 5, 25  # Nagios reads 8 kB at most.


def _text(text: str) -> str:
    """A bar would begin the performance data."""
    return " ".join(text.replace("|", "/").split())


def failure(message: str) -> tuple[int, list[str]]:
    return UNKNOWN, [f"DICOM UNKNOWN - {_text(message)}"]


def report(found: list[AEStatus], *, directory_answers: bool) -> tuple[int, list[str]]:
    if not found:
        return failure("No AE is being monitored.")
    counts = Counter(each.state for each in found)
    if counts["down"]:
        code = CRITICAL
    elif not counts["up"]:
        code = UNKNOWN
    else:
        code = WARNING if counts["unknown"] or not directory_answers else OK
    summary = ", ".join(f"{counts[state]} {state}" for state in STATES if counts[state])
    if down := [each.title for each in found if each.ok is False]:
        summary += f": {', '.join(down[:_NAMED])}" + (", ..." if len(down) > _NAMED else "")
    if not directory_answers:
        summary += "; the directory does not answer"
    data = " ".join(f"{state}={counts[state]};;;0;{len(found)}" for state in reversed(STATES))
    details = [_text(f"{each.title} is {each.state}: {each.message}") for each in found if not each.ok]
    return code, [f"DICOM {_WORDS[code]} - {_text(summary)} | {data}", *details[:_DETAILED]]
