"""What a server means when it does not take a write."""

import re

from dcmconf.errors import (
    ConflictError,
    DcmconfError,
    DeniedError,
    InvalidInputError,
    NotFoundError,
    StalePlanError,
    UnreachableError,
)
from dcmconf.store.base import CannotHoldError, CannotRenameError, stale
from dcmconf.store.limits import DENIED, NEEDS_TLS, REFERRAL
from dcmconf.store.replies import Result
from dcmconf.store.roots import security_pattern
from dcmconf.store.session import Session
from dcmconf.tree import schema
from dcmconf.tree.change import Add, Change, Modify, Rename, subject
from dcmconf.tree.layout import DEVICES_NAME, REGISTRY_NAME, describe

_UNAVAILABLE = (1, 3, 51, 52, 80)
_STALE = (16, 20, 32, 66, 68, 122)
_NO_RENAME = (53, 66, 71)
_AGAINST_SCHEMA = (64, 65)
# Each server has its own result code for these.
_NO_SUCH_TYPE = re.compile(r"unknown object class|not found in the schema|not a valid objectClass")
_SECOND_VALUE = re.compile(r"multiple values|More than one value")


def refusal(session: Session, change: Change, result: Result) -> DcmconfError:
    """The error for a write that the server did not take."""
    what, server = describe(subject(change)), session.url.server
    detail = session.explain(result)
    if isinstance(change, Rename) and result.code in _NO_RENAME:
        return CannotRenameError(f"{server} does not rename {what}: {detail}.")
    if result.code == 19 and "unique" in detail:
        return StalePlanError(f"Another AE has the title of {what}.")
    if (
        result.code == 32
        and isinstance(change, Add)
        and change.dn.parent.name in (DEVICES_NAME, REGISTRY_NAME)
    ):
        return NotFoundError(
            f"{server} shows no {change.dn.parent.name!r} entry. Create it with 'dcmconf init'."
        )
    if result.code == 19 and f"constraint on {schema.TITLE}" in detail:
        return DeniedError(
            f"{server} does not let this account use the title of {what}, which it has not reserved."
        )
    if (
        _NO_SUCH_TYPE.search(detail)
        or result.code == 17
        or (result.code == 21 and detail.startswith("objectClass"))
    ):
        return CannotHoldError(
            f"{server} lacks the schema for {what} ({detail}). 'dcmconf schema' prints the one to load."
        )
    if result.code in _STALE or (isinstance(change, Modify) and _SECOND_VALUE.search(detail)):
        return stale(change)
    if result.code == REFERRAL and session.root and result.matched.count(",") > str(session.root).count(","):
        return ConflictError(f"The {what} lies on another server ({' '.join(result.referrals)}).")
    if result.code in NEEDS_TLS and not session.encrypted:
        return DeniedError(f"{server} takes changes over TLS only; use ldaps:// or --starttls.")
    if result.code in (*DENIED, 53, REFERRAL):
        if (pattern := security_pattern(session) or "").endswith("-manual") and session.url.scheme != "ldapi":
            return DeniedError(
                f"{server} takes no changes over the network (pattern {pattern}). "
                "Save this one with --to-ldif FILE, and import that file at the server."
            )
        return DeniedError(
            f"{server} does not let this client write {what} ({detail}). "
            "Sign in as an account that may, or use --to-ldif."
        )
    if result.code in _UNAVAILABLE:
        return UnreachableError(f"{server} is in trouble, and could not write {what}: {detail}.")
    kind = CannotHoldError if result.code in _AGAINST_SCHEMA else InvalidInputError
    return kind(f"{server} refused {what}: {detail}.")
