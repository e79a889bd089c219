"""Reading and writing local files: bounded, atomic, and private where they may hold secrets."""

import contextlib
import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from dcmconf.errors import DcmconfError, DeniedError, InvalidInputError

MEGABYTE = 1 << 20


def file_error(action: str, path: Path | str, error: OSError) -> DcmconfError:
    kind = DeniedError if isinstance(error, PermissionError) else InvalidInputError
    return kind(f"Cannot {action} {path}: {error.strerror or error}.")


def require_size(size: int, limit: int, name: Path | str) -> None:
    if size > limit:
        raise InvalidInputError(f"{name} is larger than the limit of {limit // MEGABYTE} MB.")


def read_bytes(path: Path, limit: int = MEGABYTE) -> bytes:
    try:
        with path.open("rb") as stream:
            require_size(os.fstat(stream.fileno()).st_size, limit, path)
            # Pipes and devices report no size.
            chunks, size = [], 0
            while chunk := stream.read(MEGABYTE):
                size += len(chunk)
                require_size(size, limit, path)
                chunks.append(chunk)
            return b"".join(chunks)
    except OSError as error:
        raise file_error("read", path, error) from None


def read_secret(path: Path) -> str:
    """The first line of a file that holds a password."""
    data = read_bytes(path)
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise InvalidInputError(f"{path} is not UTF-8 text.") from None
    return text.partition("\n")[0].removesuffix("\r")


def private_folder(path: Path) -> Path:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise file_error("create", path, error) from None
    return path


def _private(name: str, flags: int) -> int:
    return os.open(name, flags, 0o600)


@contextlib.contextmanager
def replacing(path: Path, mode: int | None = 0o600, new_mode: int = 0o600) -> Iterator[BinaryIO]:
    """Write a file that appears whole or not at all.

    With `mode` None, a file that exists keeps its permissions and a new one gets `new_mode`.
    """
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as stream:  # A pipe or terminal cannot be replaced.
                yield stream
            return
        target = path.resolve()
        existing = target.stat() if mode is None and target.exists() else None
        temporary = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
        try:
            with open(temporary, "xb", opener=_private) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if existing and hasattr(os, "chown"):
                with contextlib.suppress(PermissionError):
                    os.chown(temporary, -1, existing.st_gid)
                    os.chown(temporary, existing.st_uid, -1)
            temporary.chmod(stat.S_IMODE(existing.st_mode) if existing else mode or new_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
        sync_folder(target.parent)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise file_error("write", path, error) from None


def write_bytes(path: Path, data: bytes, mode: int | None = 0o600, new_mode: int = 0o600) -> None:
    with replacing(path, mode, new_mode) as stream:
        stream.write(data)


def create_together(contents: Mapping[Path, Iterable[bytes]]) -> None:
    """New private files in one folder. The last appears only once all are whole and on the disk.

    All are written before any is synced, so that one commit of the file system serves them all.
    """
    *others, last = contents
    path, temporary = last, last.with_name(f".{last.name}.tmp")
    try:
        with contextlib.ExitStack() as stack:
            streams = {}
            for path, parts in contents.items():
                streams[path] = stack.enter_context(
                    open(path if path in others else temporary, "xb", opener=_private)
                )
                streams[path].writelines(parts)
                streams[path].flush()
            for path in streams:
                os.fsync(streams[path].fileno())
        temporary.replace(last)
    except OSError as error:
        raise file_error("write", path, error) from None
    sync_folder(last.parent)


def create_unsynced(path: Path, data: bytes) -> BinaryIO:
    """A new private file, which stays open."""
    try:
        stream = open(path, "x+b", buffering=0, opener=_private)  # noqa: SIM115
        stream.write(data)
    except OSError as error:
        raise file_error("write", path, error) from None
    return stream


def sync_folder(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder.
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def shipped(relative: str) -> Path:
    """A file of schema/, ldif/ or examples/: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parent
    return (package / "data" if (package / "data").is_dir() else package.parent) / relative
