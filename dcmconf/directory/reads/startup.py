"""Query LDAP Server (H.1.4.2): what a modality asks at start-up, and where an AE can be called."""

import base64
import textwrap
from collections.abc import Sequence

from dcmconf.directory.reads import snapshot
from dcmconf.directory.reads.queries import no_ae, shared, titled, titles_of
from dcmconf.directory.reads.snapshot import Snapshot
from dcmconf.errors import ConflictError, InvalidInputError, NotFoundError
from dcmconf.model import answers, values
from dcmconf.model.answers import Resolution, StartupConfig
from dcmconf.model.values import squeeze
from dcmconf.store.base import Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

_REMEMBERED = 1000  # titles


def _resolve(seen: Snapshot, aes: list[Entry], title: str) -> tuple[Resolution, bool]:
    """The answer for one title, and whether it is ambiguous."""
    results = []
    for entry in aes:
        if squeeze(title) in titles_of(entry) and (parent := seen.tree.get(entry.dn.parent)):
            owner = mapping.read_device(seen.tree, parent)
            results.append(answers.resolve(owner, owner.ae(title), title))
    usable = [each for each in results if each.endpoints]
    if any(each.endpoints != usable[0].endpoints for each in usable):
        problem = shared(title, [each.device for each in usable])
    elif results:
        return (usable or results)[0], False
    else:
        problem = no_ae(title)
    return Resolution.model_construct(title=title, device=None, endpoints=[], problem=problem), bool(results)


def resolve(store: Store, title: str, places: dict[str, Sequence[DN]] | None = None) -> Resolution:
    """`places` remembers which entries the last answer for each title came from."""
    title, places = values.parse_title(title), {} if places is None else places

    def attempt(store: Store) -> tuple[Resolution, bool]:
        seen = snapshot.with_surroundings(store, titled([title]), guess=places.get(title, ()))
        if len(places) > _REMEMBERED:
            places.clear()
        places[title] = seen.surroundings
        aes = seen.aes()
        seen.require_whole([snapshot.title_key(squeeze(title))], (ae.dn.parent for ae in aes))
        return _resolve(seen, aes, title)

    resolution, ambiguous = snapshot.patiently(store, attempt)
    if ambiguous:
        raise ConflictError(f"{resolution.problem}. See 'dcmconf check'.")
    if resolution.problem:
        raise NotFoundError(
            f"AE {title!r} cannot be called: {resolution.problem}."
            if resolution.device
            else f"{resolution.problem}."
        )
    return resolution


def startup(
    store: Store, name: str | None = None, *, serial: str | None = None, title: str | None = None
) -> StartupConfig:
    """A device's configuration with its preferred peers resolved; while nobody writes, in four searches."""
    from dcmconf.directory.reads import one_device  # Not for `resolve` to wait for.

    if [name, serial, title].count(None) != 2:
        raise InvalidInputError(
            "Identify the device by exactly one of its name, its serial number or an AE title."
        )
    if name is not None:
        question = one_device.by_name(store, name)
    elif title is not None:
        question = one_device.by_title(title)
    else:
        question = one_device.by_serial(store, serial or "")

    def attempt(store: Store) -> StartupConfig:
        found = one_device.read(store, question, with_peers=True).finished()
        aes, trusted = found.moment.aes(), filter(None, map(found.moment.tree.get, found.trusted))
        root = found.moment.tree.get(store.layout.root)
        answer = StartupConfig.model_construct(
            time_servers=mapping.read_site(root).time_servers if root else [],
            device=found.model(),
            peers=[_resolve(found.moment, aes, peer)[0] for peer in found.peers],
            trusted_certificates=[pem(der) for each in trusted for der in each.get(schema.CERTIFICATE)],
        )
        return snapshot.unless_marked(answer, filter(snapshot.MARKERS.matches, found.moment.tree))

    return snapshot.patiently(store, attempt)


def pem(der: bytes) -> str:
    body = "\n".join(textwrap.wrap(base64.b64encode(der).decode(), 64))
    return f"-----BEGIN CERTIFICATE-----\n{body}\n-----END CERTIFICATE-----\n"
