"""DICOM configuration management (PS3.15 Annex H). `__all__` is the whole public API."""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from dcmconf.directory.api import Directory, connect
    from dcmconf.directory.checks import Finding
    from dcmconf.directory.plan import Plan
    from dcmconf.errors import (
        ConflictError,
        DcmconfError,
        DeniedError,
        InvalidInputError,
        NotFoundError,
        StalePlanError,
        UnreachableError,
    )
    from dcmconf.model.answers import AESummary, Endpoint, Reservation, Resolution, StartupConfig
    from dcmconf.model.objects import Connection, Device, NetworkAE, TransferCapability
    from dcmconf.model.profiles import profile
    from dcmconf.server.disposable import DisposableServer, disposable_server

# Imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "directory.api": "Directory connect",
    "directory.checks": "Finding",
    "directory.plan": "Plan",
    "errors": "ConflictError DcmconfError DeniedError InvalidInputError NotFoundError StalePlanError UnreachableError",
    "model.answers": "AESummary Endpoint Reservation Resolution StartupConfig",
    "model.objects": "Connection Device NetworkAE TransferCapability",
    "model.profiles": "profile",
    "server.disposable": "DisposableServer disposable_server",
}

__all__ = [
    "AESummary", "ConflictError", "Connection", "DcmconfError", "DeniedError", "Device", "Directory",
    "DisposableServer", "Endpoint", "Finding", "InvalidInputError", "NetworkAE", "NotFoundError", "Plan",
    "Reservation", "Resolution", "StalePlanError", "StartupConfig", "TransferCapability", "UnreachableError",
    "connect", "disposable_server", "profile",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"dcmconf.{module}"), name)
        raise AttributeError(f"module 'dcmconf' has no attribute {name!r}")
