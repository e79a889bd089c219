"""DICOM configuration management (PS3.15 Annex H). `__all__` is the whole public API."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory, connect
    from dcmconf.directory.checks import Finding, check_file
    from dcmconf.directory.edits.certificates import Certificate
    from dcmconf.directory.logs.server_log import LoggedChange, LoggedPlan
    from dcmconf.directory.planning.plan import Plan
    from dcmconf.directory.setup import initialize
    from dcmconf.discovery import announce, discover
    from dcmconf.doctor import diagnose
    from dcmconf.doctor.steps import Diagnosis
    from dcmconf.engine.history import HistoryEntry
    from dcmconf.engine.recovery import PendingWrite, Recovery
    from dcmconf.errors import (
        ConflictError,
        DcmconfError,
        DeniedError,
        InvalidInputError,
        NotFoundError,
        StalePlanError,
        UnreachableError,
    )
    from dcmconf.modality.application import Modality
    from dcmconf.modality.client import resolve, startup
    from dcmconf.model.answers import AESummary, Endpoint, Reservation, Resolution, StartupConfig
    from dcmconf.model.links import Impact, Network
    from dcmconf.model.matching import Match
    from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
    from dcmconf.model.profiles import profile
    from dcmconf.model.services import Service
    from dcmconf.model.site import SiteSettings
    from dcmconf.model.worksheets import Worksheet
    from dcmconf.monitor.rounds import Monitor
    from dcmconf.monitor.status import AEStatus, ae_status
    from dcmconf.probe.echo import ProbeResult, probe_aes
    from dcmconf.probe.learning import learn
    from dcmconf.server.disposable import DisposableServer, disposable_server
    from dcmconf.systems.orthanc import Orthanc, Push

# Imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "directory.api": "Directory connect",
    "directory.edits.certificates": "Certificate",
    "directory.logs.server_log": "LoggedChange LoggedPlan",
    "directory.checks": "Finding check_file",
    "engine.recovery": "PendingWrite Recovery",
    "engine.history": "HistoryEntry",
    "directory.planning.plan": "Plan",
    "directory.setup": "initialize",
    "discovery": "announce discover",
    "errors": (
        "ConflictError DcmconfError DeniedError InvalidInputError NotFoundError StalePlanError "
        "UnreachableError"
    ),
    "modality.application": "Modality",
    "modality.client": "resolve startup",
    "model.answers": "AESummary Endpoint Reservation Resolution StartupConfig",
    "model.links": "Impact Network",
    "model.matching": "Match",
    "model.objects": "Connection Device NetworkAE TransferCapability",
    "model.profiles": "profile",
    "model.services": "Service",
    "doctor": "diagnose",
    "doctor.steps": "Diagnosis",
    "model.site": "SiteSettings",
    "model.worksheets": "Worksheet",
    "monitor.rounds": "Monitor",
    "monitor.status": "AEStatus ae_status",
    "probe.echo": "ProbeResult probe_aes",
    "probe.learning": "learn",
    "server.disposable": "DisposableServer disposable_server",
    "systems.orthanc": "Orthanc Push",
}

__all__ = [
    "AEStatus",
    "AESummary",
    "Certificate",
    "ConflictError",
    "Connection",
    "DcmconfError",
    "DeniedError",
    "Device",
    "Diagnosis",
    "Directory",
    "DisposableServer",
    "Endpoint",
    "Finding",
    "HistoryEntry",
    "Impact",
    "InvalidInputError",
    "LoggedChange",
    "LoggedPlan",
    "Match",
    "Modality",
    "Monitor",
    "Network",
    "NetworkAE",
    "NotFoundError",
    "Orthanc",
    "PendingWrite",
    "Plan",
    "ProbeResult",
    "Push",
    "Recovery",
    "Reservation",
    "Resolution",
    "Service",
    "SiteSettings",
    "StalePlanError",
    "StartupConfig",
    "TransferCapability",
    "UnreachableError",
    "Worksheet",
    "ae_status",
    "announce",
    "check_file",
    "connect",
    "diagnose",
    "discover",
    "disposable_server",
    "initialize",
    "learn",
    "probe_aes",
    "profile",
    "resolve",
    "startup",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"dcmconf.{module}"), name)
        raise AttributeError(f"module 'dcmconf' has no attribute {name!r}")
