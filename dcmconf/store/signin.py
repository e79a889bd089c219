"""Why a server has not taken a password, in words that say what to do."""

import re

PASSWORD_POLICY = "1.3.6.1.4.1.42.2.27.8.5.1"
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
