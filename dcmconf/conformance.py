"""The conformance statement, with its lists and queries taken from the code that they describe."""

from dcmconf import __version__
from dcmconf.directory.logs import syslog
from dcmconf.directory.reads import queries
from dcmconf.model import services
from dcmconf.model.values import IDENTITY_TYPES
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
| Device by serial number | the base entry | subtree | `{Equals(queries.SERIAL, "SERIAL")}` |
| Device by name | the base entry | subtree | `{Equals(schema.DEVICE_NAME, "NAME")}` |
| AEs by title | Devices | subtree | `{queries.titled(["TITLE"])}` |
| A device's configuration | the device | subtree | `(objectClass=*)` |
| Peers with their devices and connections | the root or the base entry | subtree | the filter for AEs, or `{_BY_DN}`; else each by its DN |

Searches from the root or the base entry also ask for that entry and for `cn=dcmconf lease`, by entryDN.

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

## Basic Network Address Management Profile (Annex F, F.1.8)

dcmconf is neither DHCP Server, DHCP Client nor DNS Server. It writes reservations and options for the site's own
DHCP Server: host name (12), domain name (15), name servers (6), time servers (42), subnet mask (1) and router (3).
As a DNS Client it resolves hosts. With no URL or domain set, it also looks for the directory in the domain of the
machine's DHCP lease; no password goes to a server on that ground alone.

## Basic Time Synchronization Profile (Annex G, G.1.5)

dcmconf is no NTP Server, and so no NTP Client of another. It sets no clock. It holds the site's time servers, gives
them to devices at start-up, and writes them for DHCP and chrony. `doctor` asks them once as an SNTP Client (RFC 4330),
to report the skew. Secure transactions are not supported.

## User identity (B.4 to B.7)

As a requestor, dcmconf sends the types 1 to 5 of PS3.7 D.3.3.7: {", ".join(IDENTITY_TYPES)}. It obtains no ticket or
token itself, and asks for no positive response. A secret goes only over TLS to a verified peer, unless the user allows
otherwise. As an acceptor, `Modality` rejects a caller that gives none of the types that its AE demands, and leaves
the checking of a secret to the application. The directory holds types, and never a secret.

## DNS Service Discovery (H.2.5)

dcmconf reads records as a DNS Client, by unicast DNS and by mDNS, for: {", ".join(services.NAMES)}.
It reads the TXT keys {services.TITLE_KEY}, {services.TYPE_KEY} and {services.PATH_KEY}.

It writes records, for all of these but dicom-iscl: as an mDNS responder, as zone file text, and to
the site's DNS Server by dynamic update (RFC 2136) with TSIG. It is no unicast DNS Server itself.

DNSSEC: dcmconf does not validate signatures. With `--require-dnssec` it accepts only unicast answers that
the configured resolver marks as authentic (RFC 4035 3.2.3), so the path to that resolver must be trusted.

## Audit trail (A.5 to A.7)

dcmconf sends audit messages, and receives none. It sends them if the setting `audit_url` names a collector;
events cannot be chosen one by one. Each is a Security Alert (110113, A.5.3.11) with outcome 0:

| Event | Type |
|---|---|
| A plan is applied, or finished by recovery | 110131 Software Configuration |
| The same, if it changes certificates or cipher suites | 110129 Security Configuration |
| `server account add`, `remove` and `passwd`; `server issue-cert` and `renew-cert` | 110129 |
| `server backup`, `restore`, `promote`, `follow`, `start --reset-clock` and `status --accept-gap` | 110129 |

Reads, failed writes, sign-ins and other LDAP clients' changes are not reported; the server's own log has the last.

| Identifier | Value |
|---|---|
| The requestor's UserID | loginName@domain-name: the account, at the base DN's dc= parts or else the server's host; with no account, the operating system's user at this machine |
| Its AlternativeUserID | The account's DN, as in the server's log |
| The process's UserID | Its process ID, also the syslog PROCID; its UserName is dcmconf |
| AuditSourceID | dcmconf@host name |
| ParticipantObjectID | The directory's URI |
| Alert Description | The summary, then what changed in each device, without values |

Messages follow RFC 5424, with PRI 85, APP-NAME dcmconf and MSGID DICOM+RFC3881. They have no STRUCTURED-DATA,
and no extension of the schema. One has at most {syslog.MAX_MESSAGE} octets; a longer description is split over several,
marked "part 1 of 3" and so on.

| Transport | Settings |
|---|---|
| TLS (A.6, RFC 5425) | `audit_url = "tls://HOST[:PORT]"`, port 6514 by default. TLS 1.2 or later. The collector is verified by name against `audit_ca_cert`, or else the system's CAs. `audit_client_cert` and `audit_client_key` identify the sender. |
| UDP (A.7, RFC 5426) | `audit_url = "udp://HOST[:PORT]"`, port 514 by default. One message a datagram, which may be fragmented. |

`timeout` bounds each attempt. Messages wait on disk while the collector is down, until the next one or
`dcmconf audit flush`.
"""  # noqa: E501 (a table's rows cannot be folded)
