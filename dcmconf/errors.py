"""Every error that dcmconf raises, with the exit code that the command line gives it."""

from collections.abc import Iterable


class DcmconfError(Exception):
    """The base of all errors. `problems` holds one line per fault where there are several."""

    exit_code = 1

    def __init__(self, message: str, problems: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n  ".join([self.message, *self.problems])


class InvalidInputError(DcmconfError, ValueError):
    """A value, file or setting that cannot be used as it is."""


class NotFoundError(DcmconfError):
    """The directory answered, and what was asked for is not there."""

    exit_code = 3


class ConflictError(DcmconfError):
    """The change clashes with what the directory holds."""

    exit_code = 4


class StalePlanError(ConflictError):
    """The directory changed between making a plan and applying it. Planning again may succeed."""


class UnreachableError(DcmconfError):
    """No trustworthy answer came: a dead server, a time-out, a failed TLS check."""

    exit_code = 5


class DeniedError(DcmconfError):
    """The credentials are wrong or insufficient, or could not be sent safely."""

    exit_code = 6


def raise_all(problems: list[str], outcome: str, kind: type[DcmconfError] = InvalidInputError) -> None:
    """Raise one error for all of `problems`, if there are any."""
    if len(problems) == 1:
        raise kind(problems[0])
    if problems:
        raise kind(f"{len(problems)} problems; {outcome}:", problems)
