"""A server in one archive: entries, accounts, audit log, schemas, keys and settings."""

import hashlib
import json
import os
import re
import shutil
import tarfile
import tempfile
import zlib
from datetime import UTC, datetime
from pathlib import Path

from dcmconf import files
from dcmconf.errors import ConflictError, InvalidInputError
from dcmconf.server.folder import Folder
from dcmconf.server.process import Slapd

FORMAT = 1
MAX_UNPACKED = 32 << 30
MAX_MEMBERS = 1000
_MANIFEST = "manifest.json"
_DUMPS = ("data.ldif", "audit.ldif")  # Databases 1 and 2.
_MEMBER = re.compile(r"((tls|schema)/)?\w[\w.-]*", re.ASCII)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def backup(slapd: Slapd, target: Path) -> None:
    """Each database is read in one transaction, so the server may go on running."""
    folder, settings = slapd.folder, slapd.folder.load()
    if target.resolve().is_relative_to(folder.path):
        raise InvalidInputError(f"{target} is inside the server's folder; put the backup elsewhere.")
    if not slapd.pid():
        slapd.configure()
    with tempfile.TemporaryDirectory(dir=folder.path) as temporary:
        work = Path(temporary)
        for number, (name, database) in enumerate(zip(_DUMPS, (folder.data, folder.audit), strict=True), 1):
            if number == 1 or (not settings.replica_of and (database / "data.mdb").exists()):
                slapd.tool("cat", "-n", str(number), "-l", work / name)
        with (work / _DUMPS[0]).open("rb") as dump:
            if settings.replica_of and not any(line.startswith(b"contextCSN:") for line in dump):
                raise ConflictError(
                    "This replica has not finished its first copy; there is nothing to save yet."
                )
        kept = [
            folder.settings_file,
            folder.admin_password,
            folder.replica_password,
            *folder.tls.glob("*"),
            *folder.schemas.glob("*"),
        ]
        members = {path.relative_to(folder.path).as_posix(): path for path in kept if path.is_file()}
        members = {name: path for name, path in members.items() if _MEMBER.fullmatch(name)}
        members.update({path.name: path for path in work.iterdir()})
        manifest = {
            "format": FORMAT,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "sha256": {name: _digest(path) for name, path in members.items()},
        }
        (work / _MANIFEST).write_text(json.dumps(manifest, indent=1))
        with (
            files.replacing(target) as stream,
            tarfile.open(fileobj=stream, mode="w:gz", compresslevel=6, dereference=True) as archive,
        ):
            for name, path in {_MANIFEST: work / _MANIFEST, **members}.items():
                archive.add(path, name)


def _unpack(source: Path, work: Path) -> None:
    names, size = set(), 0
    with tarfile.open(source, "r:gz") as archive:
        for member in archive:
            size += member.size
            names.add(member.name)
            if not member.isfile() or not _MEMBER.fullmatch(member.name):
                raise ValueError(f"it holds {member.name!r}, which no backup does")
            if size > MAX_UNPACKED or len(names) > MAX_MEMBERS:
                raise ValueError("it is larger than any backup")
            files.private_folder((work / member.name).parent)
            with files.replacing(work / member.name) as stream:
                shutil.copyfileobj(archive.extractfile(member), stream)  # type: ignore[arg-type]
    if _MANIFEST not in names:
        raise ValueError("it has no manifest")
    manifest = json.loads(files.read_bytes(work / _MANIFEST))
    if manifest["format"] > FORMAT:
        raise ValueError("it was written by a newer dcmconf")
    for name in (names | set(manifest["sha256"]) | {_DUMPS[0]}) - {_MANIFEST}:
        if name not in names or _digest(work / name) != manifest["sha256"].get(name):
            raise ValueError(f"{name} is missing or damaged")
    (work / _MANIFEST).unlink()


def restore(slapd: Slapd, source: Path, *, verify_only: bool = False) -> Path | None:
    """Rebuild the server beside its folder, prove that it answers, and only then swap.

    Returns where the folder's earlier content now is, if it had any.
    """
    folder = slapd.folder
    occupied = folder.path.exists() and (not folder.path.is_dir() or any(folder.path.iterdir()))
    if occupied and not verify_only:
        if not (folder.settings_file.exists() or folder.data.is_dir()):
            raise ConflictError(f"{folder.path} is neither empty nor a server folder.")
        if slapd.pid():
            raise ConflictError(f"The server in {folder.path} is running. Stop it first.")
    try:
        folder.path.parent.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=f".{folder.path.name}-", dir=folder.path.parent))
    except OSError as error:
        raise files.file_error("write in", folder.path.parent, error) from None
    try:
        try:
            _unpack(source, work)
        except (OSError, EOFError, tarfile.TarError, zlib.error, ValueError, KeyError, TypeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InvalidInputError(
                f"{source} is no usable backup: {reason}. Nothing was replaced."
            ) from None
        _rebuild(Slapd(Folder(work), slapd.openldap))
        if verify_only:
            return None
        previous = folder.path.with_name(
            f"{folder.path.name}.before-{datetime.now():%Y%m%d-%H%M%S}-{os.getpid()}"
        )
        try:
            if occupied:
                # Clients may read their passwords from here, and a backup has only the admin's.
                for secret in folder.path.glob("*.password"):
                    if not (work / secret.name).exists():
                        shutil.copy2(secret, work)
                folder.path.rename(previous)
            work.replace(folder.path)
        except OSError as error:
            raise files.file_error("replace", folder.path, error) from None
        return previous if occupied else None
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _rebuild(slapd: Slapd) -> None:
    for number, name in enumerate(_DUMPS, 1):
        if (dump := slapd.folder.path / name).exists():
            slapd.fill(number, dump)
    with slapd.local():
        pass
