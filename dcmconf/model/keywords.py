"""The model's fields as keyword arguments, for editors and type checkers. A test holds them to the model.

None clears a field.
"""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from dcmconf.model.objects import TransferCapability

Texts = Sequence[str] | None


class DeviceFields(TypedDict, total=False):
    installed: bool
    description: str | None
    types: Texts
    manufacturer: str | None
    model: str | None
    serial_number: str | None
    software_versions: Texts
    station_name: str | None
    institutions: Texts
    institution_addresses: Texts
    departments: Texts
    department_types: Texts
    issuer_of_patient_id: str | None
    fields: Mapping[str, str] | Texts
    related_devices: Texts
    node_certificates: Texts
    authorized_certificates: Texts
    vendor_data: Sequence[bytes] | None


class MachineFields(DeviceFields, total=False):
    """With those that are set on all of the device's connections."""

    mac: str | None
    fixed_address: str | None


class DeviceChanges(MachineFields, total=False):
    host: str | None
    port: int | str | None


class AEFields(TypedDict, total=False):
    description: str | None
    acceptor: bool
    initiator: bool
    installed: bool | None
    connections: Texts
    clusters: Texts
    preferred_called: Texts
    services: Mapping[str, Sequence[str]] | Texts
    preferred_calling: Texts
    character_sets: Texts
    demands_identity: Texts
    sends_identity: Texts
    probed: bool
    peer_settings: Mapping[str, str] | Texts
    aliases: Texts
    vendor_data: Sequence[bytes] | None


class NewAEFields(AEFields, total=False):
    capabilities: Sequence[TransferCapability]


class ConnectionFields(TypedDict, total=False):
    name: str
    host: str
    port: int | str | None
    tls_cipher_suites: Texts
    installed: bool | None
    web_path: str | None
    mac: str | None
    fixed_address: str | None
    protocol: str | None


class SiteFields(TypedDict, total=False):
    domain: str | None
    name_servers: Texts
    time_servers: Texts
    subnets: Texts
