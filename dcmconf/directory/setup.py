"""Starts an empty DICOM configuration."""

from pathlib import Path
from typing import Unpack

from dcmconf import settings
from dcmconf.directory.planning.plan import Plan, Work
from dcmconf.settings import Options
from dcmconf.store import opening
from dcmconf.tree.dn import DN


def initialize(
    url: str | Path, *, base_dn: str | None = None, dry_run: bool = False, **options: Unpack[Options]
) -> Plan:
    """Create a file store, or the three top entries of H.1.2 on a server. What exists already stays."""
    changes = opening.initialize(
        settings.load(url, **options), DN.parse(base_dn) if base_dn else None, dry_run
    )
    return Plan("Create the DICOM configuration", work=Work(changes))
