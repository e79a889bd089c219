"""The user identity that goes with an association (PS3.7 D.3.3.7; PS3.15 B.4 to B.7)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from pynetdicom.pdu_primitives import UserIdentityNegotiation

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.model.values import IDENTITY_TYPES, parse_identity_type, satisfies
from dcmconf.settings import Settings

MAX_SIZE = 60_000  # bytes; all of the user information has to fit in 64 kB


@dataclass(frozen=True)
class Identity:
    kind: str
    user: str
    secret: bytes = field(repr=False)
    allow_cleartext: bool

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        user, path, text = settings.identity_user or "", settings.identity_file, settings.identity_secret
        if not (user or path or text or settings.identity_type):
            return None
        if not (user or settings.identity_type):
            raise InvalidInputError("Say whose secret it is with --identity-user, or its --identity-type.")
        kind = parse_identity_type(settings.identity_type or ("passcode" if path or text else "name"))
        secret = (text or "").encode(errors="surrogateescape")
        if path and not text:
            secret = files.read_secret(path).encode() if kind == "passcode" else files.read_bytes(path)
        if kind in ("saml", "jwt"):
            secret = secret.removeprefix(b"\xef\xbb\xbf").strip()
        if kind in ("name", "passcode") and not user:
            raise InvalidInputError(f"A user identity of the type {kind} needs --identity-user.")
        if kind != "name" and not secret:
            raise InvalidInputError(
                f"A user identity of the type {kind} needs --identity-file or DCMCONF_IDENTITY_SECRET."
            )
        if len(secret) + len(user.encode(errors="replace")) > MAX_SIZE:
            raise InvalidInputError(f"The user identity is larger than the limit of {MAX_SIZE:,} bytes.")
        return cls(kind, user, secret, settings.allow_cleartext)

    def item(self) -> UserIdentityNegotiation:
        item = UserIdentityNegotiation()
        item.user_identity_type = IDENTITY_TYPES.index(self.kind) + 1
        item.primary_field = (
            self.user.encode(errors="replace") if self.kind in ("name", "passcode") else self.secret
        )
        if self.kind == "passcode":
            item.secondary_field = self.secret
        return item


class Offer(NamedTuple):
    """`items` go into the request. `doubt` says why the identity may be the cause of a rejection."""

    items: list[Any]
    doubt: str
    is_withheld: bool = False


def offer(identity: Identity | None, demanded: Sequence[str], *, is_safe: bool) -> Offer:
    """`is_safe` if the connection has TLS, and the peer is verified."""
    wanted = f"it demands a user identity ({' or '.join(demanded)})"
    if identity is None:
        return Offer([], f"{wanted}, and none was given" if demanded else "")
    if identity.kind != "name" and not (is_safe or identity.allow_cleartext):
        reason = "a secret goes only over TLS to a verified peer, unless you say --allow-cleartext"
        return Offer([], f"the user identity was not sent, since {reason}", is_withheld=True)
    if demanded and not satisfies([identity.kind], demanded):
        return Offer([identity.item()], f"{wanted}, and got a {identity.kind}")
    return Offer([identity.item()], "it does not accept this user identity")


def explained(refusal: tuple[str, str], made: Offer) -> tuple[str, str]:
    """The standard has no reason for it, so a peer that refuses an identity gives none."""
    cause, text = refusal
    if cause in ("rejected", "aborted") and made.doubt:
        return "user-identity", f"{text} The likely cause: {made.doubt}."
    return refusal
