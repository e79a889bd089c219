"""What a device account may write: its own device, but nothing that changes another's answers.

A `set` cannot say "no such entry", so a rule names the clash first, with a level that cannot add.
"""

from urllib.parse import quote

from dcmconf.server.audience import Audience, quoted, rule
from dcmconf.server.folder import ServerSettings
from dcmconf.tree import schema
from dcmconf.tree.dcm4che import Registry
from dcmconf.tree.dn import DN
from dcmconf.tree.layout import REGISTRY_NAME

OWN = 'set="this/-* & user/seeAlso"'  # The entry, or one above it, is the device that the account names.
_SERIAL = "dicomDeviceSerialNumber"
_HANDED = f"/{schema.RESERVED_FOR} & user/seeAlso"
# A referral would make every search incomplete; the others could be moved to where they count.
_FORBIDDEN = (
    "referral",
    "alias",
    "subentry",
    schema.RESERVATION,
    schema.ROOT,
    schema.DEVICES,
    schema.REGISTRY,
)


def _url(base: DN, scope: str) -> str:
    """The beginning of a set of entries, up to its filter."""
    return f"ldap:///{quote(str(base), safe='=,')}??{scope}?"


def commonest(who: Audience) -> list[str]:
    """As the later rules for devices say too. Put first, they spare most checks the walk through those."""
    attributes = "objectClass,dicomSOPClass,dicomTransferRole,dicomTransferSyntax"
    target = f"dn.children={quoted(who.settings.layout.devices)}"
    return [
        rule(f"{target} attrs={attributes}", who.writers, who.devices(f"{OWN} write"), *who.readers),
        rule(f"{target} attrs=entry", who.writers, who.devices("break"), *who.readers),
    ]


def rules(who: Audience, *, aliases: bool) -> list[str]:
    # A search for an attribute also finds its values that are tagged with a language.
    searched = (
        schema.TITLE,
        schema.DEVICE_NAME,
        _SERIAL,
        schema.INSTALLED,
        *([schema.ALIAS] if aliases else []),
    )
    variants = ",".join(f"{each};lang-" for each in searched)
    tagged = rule(
        f"dn.subtree={quoted(who.settings.layout.root)} attrs={variants}",
        who.writers,
        *who.readers,
    )
    # The registry's come last, because slapd tries their patterns on every entry that gets so far.
    return [tagged, *_tree(who, aliases), *_registry(who, aliases)]


def _registry(who: Audience, aliases: bool) -> list[str]:
    layout = who.settings.layout
    registry = quoted(layout.registry)
    # Only the name makes a reservation the one for its title.
    named_by_title = f"^{schema.TITLE}=[^,+]+,cn={REGISTRY_NAME}(,[^,]+){{{layout.root.depth}}}$"
    reservations = f"dn.regex={quoted(named_by_title)} filter=(objectClass={schema.RESERVATION})"
    creator = "dnattr=creatorsName"
    # It fills in a new reservation, and neither changes nor renames one that exists.
    exists = (
        f'set="([{_url(layout.registry, "one")}({schema.TITLE}=]+this/{schema.TITLE}+[)])/entryDN & this"'
    )
    fills_in = (who.writers, who.devices(f"{exists} read"), who.devices(f"{creator} add"), "* read")

    def named_in(*attributes: str) -> str:
        aes = f"{_url(layout.devices, 'sub')}(&(objectClass={schema.AE})"
        found = (f"([{aes}({name}=]+this/{schema.TITLE}+[))])/entryDN" for name in attributes)
        return f'set="{" | ".join(found)}"'

    return [
        rule(f"dn.subtree={registry}", who.writers, "* break"),
        rule(f"dn.base={registry} attrs=children", who.writers, who.devices("write"), "* read"),
        # It neither takes nor releases a title that an AE has, and takes none that an AE counts on.
        rule(
            f"{reservations} attrs=entry",
            who.writers,
            who.devices(f"{creator} {named_in(schema.TITLE)} read"),
            who.devices(
                f"{creator} {named_in(*schema.PREFERRED, *([schema.ALIAS] if aliases else []))} delete"
            ),
            who.devices(f"{creator} {exists} delete"),  # To rename it takes both rights at once.
            who.devices(f"{creator} add"),
            who.devices(f'set="this{_HANDED}" delete'),
            "* read",
        ),
        rule(
            f"{reservations} attrs={schema.TITLE} val.regex={quoted(f'^[^{schema.NOT_FOR_DEVICES}]+$')}",
            *fills_in,
        ),
        rule(f"{reservations} attrs=objectClass", *fills_in),
        rule(f"dn.subtree={registry}", who.writers, "* read"),
    ]


def names(who: Audience, registry: Registry) -> list[str]:
    """In dcm4che's registries it takes and releases any name but those of other devices' applications."""
    layout, bearer = who.settings.layout, registry.bearer
    root, name = quoted(registry.root(layout.root).dn), bearer.attribute
    search = f"{_url(layout.devices, 'sub')}(&(objectClass={bearer.object_class})({name}="
    holders = f"([{search}]+this/{name}+[))])/entryDN"
    registrations = f"dn.one={root} filter=(objectClass={registry.entry_class})"
    return [
        rule(f"dn.base={root} attrs=children", who.writers, who.devices("write"), *who.readers),
        rule(
            f"{registrations} attrs=entry",
            who.writers,
            who.devices(f'set="{holders}/-1 & user/seeAlso" write'),
            who.devices(f'set="{holders}" read'),
            who.devices("write"),
            *who.readers,
        ),
        rule(
            f"{registrations} attrs=objectClass,{name}",
            who.writers,
            who.devices("dnattr=creatorsName add"),
            *who.readers,
        ),
    ]


def _tree(who: Audience, aliases: bool) -> list[str]:
    devices = who.settings.layout.devices
    tree, everyone = quoted(devices), _url(devices, "one")
    forbidden = "".join(f"(objectClass={name})" for name in _FORBIDDEN)
    serial = f"dn.one={tree} attrs={_SERIAL}"

    def own(what: str, level: str) -> str:
        return rule(what, who.writers, who.devices(f"{OWN} {level}"), *who.readers)

    def unless(what: str, clash: str) -> str:
        """Follows a rule that lets only the owning device through."""
        return rule(what, f"{clash} delete", "* write")

    found = [
        rule(f"dn.base={tree} attrs=children", who.writers, who.devices("write"), *who.readers),
        own(f"dn.children={tree} filter=(|{forbidden}) attrs=entry", "delete"),
        own(f"dn.one={tree} attrs=entry", "write"),
        own(f"dn.children={tree} filter=(objectClass={schema.DEVICE}) attrs=entry", "delete"),
        # A device may create its own entry, but not rename it out of its account's reach.
        own(f"dn.one={tree} attrs={schema.DEVICE_NAME}", "add"),
        own(serial, "break"),
        # The usual serial number is safe in a filter. Any other is compared with all, which takes longer.
        unless(
            f'{serial} val.regex="^([[:alnum:] ._/:#+-]+)$"',
            f'set.expand="[{everyone}({_SERIAL}=${{v1}})]/entryDN"',
        ),
        unless(
            f'{serial} val.regex="^([^]]+)$"',
            f'set.expand="[{everyone}(objectClass=*)]/{_SERIAL} & [${{v1}}]"',
        ),
        rule(serial, "* delete"),  # A set has no way to escape a closing bracket.
        own(
            reinstalling
            := f"dn.one={tree} filter=({schema.INSTALLED}=FALSE) attrs={schema.INSTALLED} val=TRUE",
            "break",
        ),
        unless(reinstalling, f'set="[{everyone}({schema.INSTALLED}=TRUE)]/{_SERIAL} & this/{_SERIAL}"'),
    ]
    if aliases:
        found.append(own(f"dn.subtree={tree} attrs={schema.ALIAS}", "delete"))
    return [*found, own(f"dn.subtree={tree}", "write")]


def title_constraint(settings: ServerSettings) -> str:
    """Who may give an AE a title: an admin, the folder's owner, or the device that has its reservation."""
    registry = _url(settings.layout.registry, "one")
    reservation = (
        f"([{registry}(&(objectClass={schema.RESERVATION})({schema.TITLE}=]+this/{schema.TITLE}+[))])"
    )
    allowed = (
        f"[{_url(settings.role('admin'), 'base')}(objectClass=*)]/member & user",
        "user/-1 & this/-*",
        f"{reservation}/creatorsName & user",
        f"{reservation}{_HANDED}",
    )
    return " | ".join(f"({each})" for each in allowed)
