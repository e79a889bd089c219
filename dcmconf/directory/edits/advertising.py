"""The directory's acceptors as DNS services, and services found in DNS against the directory."""

from collections.abc import Iterator, Sequence

from dcmconf.directory.edits import upsert
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries
from dcmconf.formats.listing import Address, Listing, Row
from dcmconf.model import answers, ciphers, services, values
from dcmconf.model.objects import Connection, Device
from dcmconf.model.services import Service
from dcmconf.store.base import Scope, Store
from dcmconf.tree import mapping, schema
from dcmconf.tree.entry import Entry
from dcmconf.tree.filters import AnyOf, Equals
from dcmconf.tree.tree import Tree, in_order

WEB_APP = "dcmWebApp"


def _service(
    device: Device, name: str, tls: bool, host: str, port: int, instance: str, **text: str
) -> Service:
    text = {
        services.TYPE_KEY.lower(): next(iter(device.types), ""),
        **{key.lower(): value for key, value in text.items()},
    }
    service = Service.at(name + "-tls" * tls, host, port, instance, text, device=device.name)
    return service if text.get("aet") else service.model_copy(update={"title": None})


def _offered(tree: Tree, entry: Entry) -> Iterator[Service]:
    device = mapping.read_device(tree, entry)
    for ae in device.aes:
        for endpoint in answers.resolve(device, ae).endpoints:
            yield _service(
                device, "dicom", endpoint.tls, endpoint.host, endpoint.port, ae.title, AET=ae.title
            )
    web = [(each, device.name, each.web_path, "") for each in device.connections if each.web_path]
    for app in tree.children(entry.dn, WEB_APP):
        if app.text(schema.INSTALLED) != "FALSE" and any(
            name.endswith("_RS") for name in app.texts("dcmWebServiceClass")
        ):
            connections = filter(None, map(tree.get, app.references(schema.CONNECTION_REFERENCE)))
            web += [
                (
                    mapping.read_connection(each),
                    app.dn.name,
                    app.text("dcmWebServicePath"),
                    app.text(schema.TITLE),
                )
                for each in connections
            ]
    for connection, instance, path, title in web:
        if connection.port and device.is_installed(connection):
            yield _service(
                device,
                "dicomweb",
                connection.tls,
                connection.host,
                connection.port,
                instance,
                DICOMWebPath=path,
                AET=title,
            )


def offered(store: Store, device: str | None = None) -> list[Service]:
    """The installed acceptors and DICOMweb roots of all devices, or of one."""
    if device is None:
        tree = Tree(
            store.search(
                store.layout.devices, Scope.SUBTREE, AnyOf(queries.OUTLINE, Equals("objectClass", WEB_APP))
            )
        )
    elif not (tree := Tree(queries.device_entries(store, device))):
        raise queries.no_device(store, device)
    return [
        service for entry in in_order(tree) if entry.is_a(schema.DEVICE) for service in _offered(tree, entry)
    ]


def _same_place(found: Service, known: Service) -> bool:
    host = known.host.lower().rstrip(".")
    first_label = found.host.lower().partition(".")[0]
    same_host = (
        host in (found.host.lower(), first_label, *found.addresses)
        or found.host.lower() == f"dicom-{host.partition('.')[0]}.local"
    )
    return same_host and (found.service, found.port, found.path) == (known.service, known.port, known.path)


def compare(store: Store, found: Sequence[Service]) -> list[Service]:
    """`found`, each with its status: the directory has it there, has its title elsewhere, or lacks it."""
    by_port: dict[int, list[Service]] = {}
    by_title: dict[str | None, list[Service]] = {}
    for known in offered(store):
        by_port.setdefault(known.port, []).append(known)
        by_title.setdefault(known.title, []).append(known)
    holders = queries.holders(store, [each.title for each in found if each.title])
    owners = {title: entry.dn.parent.name for entry in holders for title in queries.titles_of(entry)}
    judged = []
    for each in found:
        titled = each.title and not each.url
        candidates = by_title.get(each.title, []) if titled else by_port.get(each.port, [])
        same = next((known for known in candidates if _same_place(each, known)), None)
        owner = owners.get(values.squeeze(each.title or "")) if titled else None
        judged.append(
            each.model_copy(
                update={
                    "status": "matching" if same else "moved" if owner else "new",
                    "device": same.device if same else owner,
                }
            )
        )
    return judged


def _reachable_at(service: Service) -> str:
    """A .local name means nothing beyond its own network."""
    return (
        min(service.addresses, key=lambda each: ":" in each)
        if service.host.lower().endswith(".local") and service.addresses
        else service.host
    )


def adopt(draft: Draft, found: Sequence[Service]) -> str:
    """Add the services that are new. Anyone can announce anything, so a known title is never moved."""
    from dcmconf.directory.importing import rows

    listing, web = Listing(), []
    by_title: dict[str, Row] = {}
    for each in compare(draft.store, found):
        where = f"{each.title or each.instance or each.service} at {values.address(each.host, each.port)}"
        if each.status == "moved":
            draft.notes.append(
                f"{where} is elsewhere in the directory; if it has moved, change its connection."
            )
        elif each.status == "new" and each.url:
            web.append(each)
        elif each.status == "new" and (not each.title or each.service == "dicom-iscl"):
            draft.notes.append(
                f"Left out {where}: "
                + ("the directory cannot express ISCL." if each.title else "it gives no valid AE title.")
            )
        elif each.status == "new" and each.title:
            kinds = (
                {"types": [each.device_type]}
                if each.device_type
                and each.device_type.isascii()
                and each.device_type.isprintable()
                and each.device_type.strip()
                else {}
            )
            row = by_title.setdefault(each.title, Row(where, each.title, label=each.title, device=kinds))
            row.addresses.append(Address(_reachable_at(each), each.port, each.service == "dicom-tls"))
    listing.rows = list(by_title.values())
    rows.load(draft, listing, skip_invalid=True)
    for each in web:
        host, suites = _reachable_at(each), ciphers.DEFAULT_SUITES * each.service.endswith("-tls")
        path = (each.url or "").split("/", 3)[3:]
        device = upsert.put_device(draft, Device(name=host[: values.MAX_NAME]))
        name = (
            f"{each.service}-{each.port}-{each.path}".rstrip("-")
            .replace("/", "-")
            .encode("ascii", "ignore")
            .decode()[:100]
        )
        upsert.put_connection(
            draft,
            device.dn,
            Connection(
                name="".join(filter(str.isprintable, name)),
                host=host,
                port=each.port,
                tls_cipher_suites=suites,
                web_path="/" + "".join(path),
            ),
        )
    return "Add discovered services"
