"""A file to be read, and its text in whichever encoding it was saved."""

import codecs
import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

from dcmconf import files
from dcmconf.errors import InvalidInputError

MAX_FILE = 256 * files.MEGABYTE
MAX_PROBLEMS = 1000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
log = logging.getLogger("dcmconf")


@dataclass(frozen=True)
class Source:
    """`folder` is where files that it refers to may lie; an upload has none.

    An upload's sender does not see the log, so its warnings collect in `notes`.
    """

    name: str
    data: bytes
    folder: Path | None = None
    encoding: str | None = None
    notes: set[str] | None = field(default=None, compare=False)

    @classmethod
    def uploaded(cls, name: str, data: bytes, encoding: str | None) -> "Source":
        return cls(name, data, None, encoding, set())

    @classmethod
    def open(cls, path: str | Path, encoding: str | None = None) -> "Source":
        return cls(str(path), files.read_bytes(Path(path), MAX_FILE), Path(path).resolve().parent, encoding)

    def __repr__(self) -> str:
        import hashlib

        return f"Source({self.name!r}, sha256={hashlib.sha256(self.data).hexdigest()})"

    def at(self, line: int, unit: str = "line") -> str:
        return f"{self.name}, {unit} {line}"

    def _marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS:
            if self.data.startswith(mark):
                return encoding
        head = self.data[:200]
        if head.count(0) * 3 > len(head):  # UTF-16 without a mark: every other byte of ASCII text is zero.
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        return None

    def beginning(self) -> str:
        """Enough of the text to tell the format by."""
        return self.data[:65536].decode(self._marked_encoding() or "utf-8", errors="replace").lstrip("\ufeff")

    def text(self) -> str:
        """The text, with `\\n` for every kind of line end."""
        encoding = self.encoding or self._marked_encoding()
        try:
            text = self._decode(encoding) if encoding else self._guess()
        except LookupError:
            raise InvalidInputError(f"There is no encoding {encoding!r}.") from None
        text = text.lstrip("\ufeff").removesuffix("\x1a")
        if "\r" in text:
            text = (
                re.sub(r"\r*\n|\r", "\n", text)
                if "\r\r\r" not in text
                else text.replace("\r\n", "\n").replace("\r", "\n")
            )
        if (position := text.find("\0")) >= 0:
            raise InvalidInputError(
                f"{self.at(text.count(chr(10), 0, position) + 1)}: a NUL byte; this is not a text file."
            )
        return text

    def _line_of(self, error: UnicodeDecodeError) -> str:
        return self.at(self.data.count(b"\n", 0, error.start) + 1)

    def _decode(self, encoding: str) -> str:
        try:
            return self.data.decode(encoding)
        except UnicodeDecodeError as error:
            raise InvalidInputError(
                f"{self._line_of(error)}: not valid {encoding}. "
                "Save the file as UTF-8, or name its --encoding."
            ) from None

    def _guess(self) -> str:
        try:
            return self.data.decode()
        except UnicodeDecodeError as error:
            place = self._line_of(error)
        if not self.data.decode(errors="ignore").isascii():
            raise InvalidInputError(
                f"{place}: not UTF-8, though other parts of the file are. "
                "Save it as UTF-8, or name its --encoding."
            )
        text = self._decode("cp1252")
        # Western text has an accent here and there; runs, or symbols inside words, mean another code page.
        if odd := re.search(r"[^\x00-\x7f]{4}|[A-Za-z][†‡\u02c6‰\u2039\u203a„”ƒ£³¹¿¼¾][a-z]", text):
            raise InvalidInputError(
                f"{self.at(text.count(chr(10), 0, odd.start()) + 1)}: "
                f"neither UTF-8 nor Western text ({odd[0]!r}). "
                "Name the file's --encoding, such as cp1251 or cp850."
            )
        warning = f"{place} is not UTF-8; read as Windows-1252. Use --encoding if that is wrong."
        if self.notes is None:
            log.warning("%s", warning)
        else:
            self.notes.add(warning)
        return text
