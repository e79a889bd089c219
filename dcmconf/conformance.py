"""The conformance statement, with its lists and queries taken from the code that they describe."""

from dcmconf import __version__
from dcmconf.directory.reads import queries
from dcmconf.model import services
from dcmconf.server.folder import PATTERNS
from dcmconf.store.base import CONTAINERS
from dcmconf.tree import mapping, schema
from dcmconf.tree.filters import AnyOf, Equals

_BY_DN = AnyOf(Equals("entryDN", "DN1"), Equals("entryDN", "DN2"))


def _attributes() -> str:
    rows = [
        f"| {object_class} | {each.attribute} | `{each.field}` | {each.auxiliary or 'none'} |"
        for model, object_class in mapping.OBJECT_CLASS.items()
        for each in mapping.bindings(model)
    ]
    rows.append(f"| {schema.AE} | {schema.CONNECTION_REFERENCE} | `connections` | none |")
    rows.append(f"| {schema.RESERVATION} | {schema.TITLE} | the AE's `title` | none |")
    return "\n".join(sorted(rows, key=lambda row: row.split()[1]))


def statement() -> str:
    return f"""\
# dcmconf {__version__}: conformance to DICOM PS3.15

## Application Configuration Management Profile (H.1.7)

| Actor | Transaction | Support |
|---|---|---|
| LDAP Client | Find LDAP Server | DNS SRV `_ldaps._tcp`, then `_ldap._tcp` (RFC 2782); then a fallback URL |
| LDAP Client | Query LDAP Server | yes |
| LDAP Client | Update LDAP Server | yes, with the title reservation of H.1.4.3.5 |
| LDAP Server (OpenLDAP, run by `dcmconf server`) | Query LDAP Server | yes |
| LDAP Server | Update LDAP Server | yes, except under a manual pattern |
| LDAP Server | Maintain LDAP Server | yes, with LDIF (RFC 2849) |
| DNS Server | Find LDAP Server | no; `dcmconf dns` supplies the records to the site's own |

Client and server support all six security patterns: {", ".join(PATTERNS)}.
Under the TLS patterns a client signs in by password or by certificate, over TLS 1.2 or later.

For manual maintenance, `--to-ldif` writes any change as a file. It may travel by any means, such as
SSH, SFTP, HTTPS, email or removable media, and is applied by `dcmconf import` at the server.

The schema is that of H.1.3, except that dicomInstitutionDepartmentType has an OID under
{schema.EXTENSION_ARC}, in an optional extension: the printed one is taken.

## Use of LDAP by the client (F.1.8)

A device's own AE titles, ports and transfer capabilities come from its entry, found by name, serial
number or AE title. Its peers are its AEs' preferred called titles; any other AE can be looked up by title.

| Purpose | Base | Scope | Filter |
|---|---|---|---|
| Configuration root | each naming context, or the URL's base | subtree | `{CONTAINERS}` |
| Device by serial number | Devices | one level | `{Equals(queries.SERIAL, "SERIAL")}` |
| AEs by title | Devices | subtree | `{queries.titled(["TITLE"])}` |
| A device's configuration | the device | subtree | `(objectClass=*)` |
| Peers' devices and connections | the root | subtree | `{_BY_DN}`, else each by its DN |

A peer's endpoints are used in the order of its connection references, and only if the AE accepts
associations, the AE and the connection are installed, and the connection has a port and speaks DICOM.
A connection with a cipher suite is called over TLS. Peers are chosen by title, not by their role in a
workflow. When no server answers, the last good answer is used; a failed association causes a new query.

An update sends these attributes, with the values that the user gives for the fields. A device that
registers itself takes manufacturer, model, serial number, software versions, station, institution and
department from one of its own instances. Other attributes and entries are left as they are.

| Object class | Attribute | Field | Auxiliary class needed |
|---|---|---|---|
{_attributes()}

## DNS Service Discovery (H.2.5)

dcmconf reads records as a DNS Client, by unicast DNS and by mDNS, for: {", ".join(services.NAMES)}.
It reads the TXT keys {services.TITLE_KEY}, {services.TYPE_KEY} and {services.PATH_KEY}.

It writes records, for all of these but dicom-iscl: as an mDNS responder, as zone file text, and to
the site's DNS Server by dynamic update (RFC 2136) with TSIG. It is no unicast DNS Server itself.

DNSSEC: dcmconf does not validate signatures. With `--require-dnssec` it accepts only unicast answers that
the configured resolver marks as authentic (RFC 4035 3.2.3), so the path to that resolver must be trusted.

## Audit trail (A.5 to A.7)

Optionally, each applied plan is reported as a Security Alert (A.5.3.11) by syslog over TLS or UDP.
"""
