"""The directory in one LDIF file: locked while it is changed, and replaced atomically."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from dcmconf import files
from dcmconf.errors import ConflictError, InvalidInputError, UnreachableError
from dcmconf.formats import ldif_reader, ldif_writer
from dcmconf.formats.source import Source
from dcmconf.store.memory import MemoryStore
from dcmconf.tree.change import Change
from dcmconf.tree.layout import describe
from dcmconf.tree.subclasses import with_evident_class
from dcmconf.tree.tree import Tree, in_order

FORMAT = 1
LOCK_WAIT = 120  # seconds
_HEADER = f"dcmconf file store, format {FORMAT}. Every change rewrites it; comments are not kept."


class FileStore(MemoryStore):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path.expanduser().resolve()
        self.url = self.identity = str(self.path)
        self._stamp: tuple[int, ...] | None = None
        self._open = False

    def _current(self) -> Tree:
        """The entries, read again if another process has replaced the file."""
        if (stamp := self._stat()) != self._stamp:
            self._tree, self._layout = self._load() if stamp else Tree(), None
            self._stamp = stamp
        return self._tree

    def _stat(self) -> tuple[int, ...]:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            if self._open:
                return ()
            raise UnreachableError(f"There is no file {self.path}. Create it with 'dcmconf init'.") from None
        except OSError as error:
            raise files.file_error("read", self.path, error) from None
        return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size

    def _load(self) -> Tree:
        source = Source.open(self.path)
        found = re.match(r"# dcmconf file store, format (\d{1,9})", source.beginning())
        if found and int(found[1]) > FORMAT:
            raise InvalidInputError(f"{self.path} was written by a newer dcmconf; upgrade to read it.")
        tree = Tree()
        for record in ldif_reader.read(source):
            if record.kind not in ("content", "add"):
                raise InvalidInputError(
                    f"{source.at(record.line)}: a file of changes can be imported, but not be a store."
                )
            if record.entry.dn in tree:
                raise InvalidInputError(
                    f"{source.at(record.line)}: {describe(record.entry)} is in the file twice."
                )
            tree.put(with_evident_class(record.entry))
        return tree

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Holds the lock. Writes reach the file at the end of each call of `write`."""
        import filelock

        with self._guard, contextlib.ExitStack() as stack:
            if not self._open:
                try:
                    stack.enter_context(filelock.FileLock(f"{self.path}.lock", timeout=LOCK_WAIT))
                except filelock.Timeout:
                    raise ConflictError(
                        f"Another process has held {self.path} for {LOCK_WAIT} seconds."
                    ) from None
                except OSError as error:
                    raise files.file_error("lock", self.path, error) from None
                stack.callback(setattr, self, "_open", False)
                self._open = True
            yield

    def write(self, changes: Sequence[Change]) -> None:
        with self.transaction():
            tree = self._changed(changes)
            with files.replacing(self.path, mode=None) as stream:
                ldif_writer.write_entries(stream, in_order(tree), _HEADER)
            self._tree, self._layout, self._stamp = tree, None, self._stat()

    def close(self) -> None:
        self._tree, self._stamp = Tree(), None
