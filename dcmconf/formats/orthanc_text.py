"""The text of an Orthanc configuration: JSON with comments, variables, and keys that may come twice."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.formats import document
from dcmconf.formats.source import Source

MAX_SIZE = 16 * files.MEGABYTE
_WITH_DEFAULT = re.compile(r"""\$\{[^:{}\n]{1,200}:-(?:"([^"\n]*)"|'([^'\n]*)'|([^"'}\n]*))\}""")
_VARIABLE = re.compile(r"\$\{[^:{}\n]{1,200}\}")
_STRING = r'"(?:[^"\\\n]|\\.)*+"'
_TOKEN = re.compile(rf"{_STRING}|[\[\]{{}}]|[^\s,:\[\]{{}}]+")


class Member(NamedTuple):
    """Where a key and its value stand in the text."""

    key: str
    at: int
    start: int
    end: int


def _members(text: str, start: int) -> Iterator[Member]:
    depth, key, at, begun = 0, None, 0, 0
    for token in _TOKEN.finditer(text, start):
        word = token[0]
        if depth == 1 and key is None and word[0] == '"':
            key, at = json.loads(word, strict=False), token.start()
            continue
        if depth == 1:
            begun = token.start()
        depth += (word in "[{") - (word in "]}")
        if depth == 1 and key is not None:
            yield Member(key, at, begun, token.end())
            key = None
        if not depth:
            return


def dumped(value: Any, indent: int | None = None) -> str:
    """Orthanc expands ${...} in the text before it parses it."""
    return json.dumps(value, indent=indent).replace("$", r"\u0024")


class Configuration:
    """`values` is what Orthanc would read with no variable set, but one without a default stays as it is."""

    def __init__(self, source: Source) -> None:
        files.require_size(len(source.data), MAX_SIZE, source.name)
        self.source, self.text = source, source.text()
        text = document.without_comments(
            _WITH_DEFAULT.sub(lambda found: found[found.lastindex or 0], self.text)
        )
        quoted = re.sub(
            f"{_STRING}?|({_VARIABLE.pattern})",
            lambda found: json.dumps(found[1]) if found[1] else found[0],
            text,
        )
        self.values = document.parsed_json(source, quoted)
        if not isinstance(self.values, dict):
            raise InvalidInputError(f"{source.name} is no configuration of Orthanc, which is a JSON object.")
        masked = self.text
        for pattern in (_WITH_DEFAULT, _VARIABLE):
            masked = pattern.sub(lambda found: "0" * len(found[0]), masked)
        self._masked = document.without_comments(masked)

    def start(self, section: str | None) -> int:
        return self.members(None)[section].start if section else self._masked.index("{")

    def members(self, section: str | None) -> dict[str, Member]:
        """Of the top object, or of one of its sections. Of a repeated key the last counts."""
        return {each.key: each for each in _members(self._masked, self.start(section))}

    def variables(self, member: Member) -> list[str]:
        """Those that its value is written with."""
        return re.findall(r"\$\{[^}]{0,200}\}", self.text[member.start : member.end])

    def is_commented_array(self, member: Member) -> bool:
        written = self.text[member.start : member.end]
        return written.startswith("[") and written.count("/") != self._masked.count(
            "/", member.start, member.end
        )

    def _edits(
        self, start: int, values: Mapping[str, Any], indent: str, *, of_peer: bool = False
    ) -> Iterator[tuple[int, int, str]]:
        """For the object at `start`. Orthanc takes the keys of a peer in any letter case."""
        members = {each.key: each for each in _members(self._masked, start)}
        new = []
        for key, value in values.items():
            member = members.get(key)
            if not member and of_peer:
                member = next((each for each in members.values() if each.key.lower() == key.lower()), None)
            if not member:
                new.append(f"{indent}{dumped(key)} : {dumped(value)}")
            elif isinstance(value, dict) and self._masked[member.start] == "{":
                yield from self._edits(member.start, value, " ", of_peer=True)
            else:
                yield member.start, member.end, dumped(value)
        if new:
            end = max((each.end for each in members.values()), default=start + 1)
            yield end, end, ("," if members else "") + ",".join(new)

    def with_values(self, section: str | None, values: Mapping[str, Any]) -> "Configuration":
        """An object is merged into an object. All else stays as it is written, comments included."""
        parts, done = [], 0
        for start, end, text in sorted(
            self._edits(self.start(section), values, "\n    " if section else "\n  ")
        ):
            parts += [self.text[done:start], text]
            done = end
        return Configuration(Source(self.source.name, "".join([*parts, self.text[done:]]).encode()))
