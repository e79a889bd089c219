"""Rules about node certificates."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from dcmconf.directory.checks.survey import Hit, Survey, rule
from dcmconf.directory.edits import certificates
from dcmconf.tree import schema
from dcmconf.tree.dn import DN
from dcmconf.tree.tree import Tree

WARNING_DAYS = 30


def _linked(survey: Survey) -> Iterator[tuple[DN, certificates.Certificate]]:
    devices = survey.entries(schema.DEVICE)
    names = {dn for device in devices for dn in certificates.references(device)}
    beyond = [dn for dn in names if not dn.within(survey.layout.root)]
    known = Tree(
        [
            *filter(None, map(survey.tree.get, names)),
            *(survey.outside(beyond) if survey.outside and beyond else ()),
        ]
    )
    for device in devices:
        for each in certificates.linked(device, known):
            if survey.outside or each.fingerprint or DN.parse(each.dn).within(survey.layout.root):
                yield device.dn, each


def _expiring(survey: Survey, expired: bool) -> Iterator[Hit]:
    now = datetime.now(UTC)
    for dn, each in _linked(survey):
        if each.expires and (
            each.expires < now if expired else now <= each.expires < now + timedelta(days=WARNING_DAYS)
        ):
            verb = "expired" if expired else "expires"
            yield Hit(
                dn.name,
                f"The {each.role} certificate {each.subject!r} of {dn.name!r} {verb} on "
                f"{each.expires:%Y-%m-%d}.",
                dn,
            )


@rule("certificate-expired", "warning")
def certificate_expired(survey: Survey) -> Iterator[Hit]:
    """A linked certificate has expired."""
    return _expiring(survey, expired=True)


@rule("certificate-expiring", "warning")
def certificate_expiring(survey: Survey) -> Iterator[Hit]:
    """A linked certificate expires within 30 days."""
    return _expiring(survey, expired=False)


@rule("certificate-dangling", "warning")
def certificate_dangling(survey: Survey) -> Iterator[Hit]:
    """A device links a certificate that is missing or unreadable."""
    for dn, each in _linked(survey):
        if not each.fingerprint:
            yield Hit(
                dn.name,
                f"The {each.role} certificate of {dn.name!r} at {each.dn} is missing or unreadable.",
                dn,
            )
