"""Why a server has not taken a password, in words that say what to do."""

import re

from dcmconf.errors import DcmconfError, DeniedError, UnreachableError

PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1"
_BUSY, _NEEDS_TLS, _NO_DN = (51, 52), (8, 13), 34
_ABOUT_THE_CLIENT = (7, *_NEEDS_TLS, 19, 32, _NO_DN, 48, 49, 50)  # Any other is the server's own trouble.
_PASSED_ON = "remoteauth"
_LOCKED = "the account {} is locked; wait, or have it unlocked"
_DISABLED = "the account {} is disabled"
_EXPIRED = "the account {} has expired"
_PASSWORD_EXPIRED = "the password of {} has expired; set a new one"
_MUST_CHANGE = "the password of {} has to be changed before it can be used"
_BY_POLICY = {0: _PASSWORD_EXPIRED, 1: _LOCKED, 2: _MUST_CHANGE}
# Active Directory gives a number, and the others words.
_BY_MESSAGE = (
    (r"data 775\b|locked|password retry limit", _LOCKED),
    (r"data 533\b|disabled|inactivated|inactivity limit", _DISABLED),
    (r"data 701\b", _EXPIRED),
    (r"data 532\b|password (has )?expired", _PASSWORD_EXPIRED),
    (r"data 773\b", _MUST_CHANGE),
    (r"data 530\b", "the account {} may not sign in at this time of day"),
    (r"data 531\b", "the account {} may not sign in from this machine"),
)


def account_trouble(account: str, message: str, policy: bytes) -> str | None:
    """`policy` is the value of the password policy control in the answer, which ends with its error."""
    said = re.sub(re.escape(account), "", message, flags=re.IGNORECASE)
    found = (text for pattern, text in _BY_MESSAGE if re.search(pattern, said, re.IGNORECASE))
    trouble = next(found, _BY_POLICY.get(policy[-1]) if policy[-3:-1] == b"\x81\x01" else None)
    return trouble and trouble.format(account)


def has_judged(code: int, message: str) -> bool:
    """Whether the attempt may count towards locking the account."""
    return code not in (*_BUSY, *_NEEDS_TLS, _NO_DN) and not (code == 1 and _PASSED_ON in message)


def refusal(account: str | None, code: int, message: str, *, encrypted: bool) -> DcmconfError:
    if code in _BUSY:
        return UnreachableError("it is busy or unavailable")
    if code in _NEEDS_TLS and not encrypted:
        return DeniedError("it accepts passwords over TLS only; use ldaps:// or --starttls")
    if code == 1 and _PASSED_ON in message:
        return UnreachableError("the site's directory, which checks this password, is out of its reach")
    if code == 49 and _PASSED_ON in message:
        return DeniedError(f"wrong password, or the site's directory has locked or disabled {account}")
    if code not in _ABOUT_THE_CLIENT:
        return UnreachableError(f"it could not check the sign-in ({message})")
    if code == 7 and not account:
        return UnreachableError("it does not take this client certificate")
    if account and code == _NO_DN:
        return DeniedError(f"it knows accounts only by their DN, and {account} is none")
    if account and code in (32, 49):
        by_name = "=" not in account and "AcceptSecurityContext" not in message  # Active Directory's word
        hint = "; this server may know accounts only by their DN" if by_name else ""
        return DeniedError(f"wrong password, or no account {account}{hint}")
    return DeniedError(f"it refused the sign-in: {message}")
