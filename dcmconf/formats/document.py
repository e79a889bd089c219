"""YAML and JSON as plain lists, mappings and text, with line numbers and within bounds.

Scalars stay text: YAML's own typing would turn the title NO into false and the version 1.10 into 1.1.
"""

import json
import re
from typing import Any

from dcmconf import files
from dcmconf.errors import InvalidInputError
from dcmconf.formats.source import Source

MAX_SIZE = 64 * files.MEGABYTE
MAX_DEPTH = 32
MAX_NODES = 3_000_000  # Counted as if every alias were written out.
_JSON_NOISE = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|(//[^\n]*|/\*.*?(?:\*/|\Z)|,(?=\s*+[\]}]))', re.DOTALL)


class Mapping(dict[str, Any]):
    """Knows the line of each key, and under "" its own."""

    def __init__(self, line: int = 0) -> None:
        super().__init__()
        self.lines = {"": line}

    def line(self, key: object = "") -> int:
        return self.lines.get(str(key), self.lines[""])


def _text(source: Source) -> str:
    files.require_size(len(source.data), MAX_SIZE, source.name)
    return source.text()


def without_comments(text: str) -> str:
    """And without trailing commas. All else keeps its place."""
    return _JSON_NOISE.sub(lambda found: re.sub(r"[^\n]", " ", found[1]) if found[1] else found[0], text)


def parsed_json(source: Source, text: str, **options: Any) -> Any:
    try:
        return json.loads(text, **options)
    except json.JSONDecodeError as error:
        raise InvalidInputError(f"{source.at(error.lineno)}: not valid JSON: {error.msg}.") from None
    except ValueError:
        raise InvalidInputError(f"{source.name} has a number that is too long.") from None
    except RecursionError:
        raise InvalidInputError(
            f"{source.name} is nested deeper than the limit of {MAX_DEPTH} levels."
        ) from None


def read_json(source: Source) -> Any:
    """Takes comments and trailing commas, as many editors do."""
    text = without_comments(_text(source))
    parsed_json(source, text, parse_int=str, parse_float=str)
    builder, line = _Builder(source), 1
    for token in re.finditer(r'"(?:[^"\\]|\\.)*+"|[\[\]{}\n]|[^\s,:\[\]{}]+', text):
        word = token[0]
        if word == "\n":
            line += 1
        elif word in "[{":
            builder.open(Mapping(line) if word == "{" else [], line)
        elif word in "]}":
            builder.close(line)
        else:
            builder.add(json.loads(word) if word[0] == '"' else None if word == "null" else word, line)
    return builder.result


def read_yaml(source: Source) -> Any:
    import yaml

    builder, documents = _Builder(source), 0
    try:
        for event in yaml.parse(_text(source), Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            line = event.start_mark.line + 1 if event.start_mark else 0
            if isinstance(event, yaml.ScalarEvent):
                empty = (
                    not event.style
                    and event.value in ("", "~", "null")
                    and not builder.wants_name(event.value)
                )
                builder.add(None if empty else event.value, line, event.anchor)
            elif isinstance(event, yaml.CollectionStartEvent):
                builder.open(
                    Mapping(line) if isinstance(event, yaml.MappingStartEvent) else [], line, event.anchor
                )
            elif isinstance(event, yaml.CollectionEndEvent):
                builder.close(line)
            elif isinstance(event, yaml.AliasEvent):
                builder.repeat(event.anchor or "", line)
            elif isinstance(event, yaml.DocumentEndEvent):
                documents += builder.result is not None
            if documents and isinstance(event, yaml.CollectionStartEvent):
                raise builder.fault(line, "a second YAML document begins; put all devices in one")
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        reason = " ".join(str(getattr(error, "problem", None) or error).split())
        hint = " Indent with spaces, and quote text that holds ': ' or begins with a symbol."
        raise InvalidInputError(
            f"{source.at(mark.line + 1) if mark else source.name}: not valid YAML: {reason}.{hint}"
        ) from None
    return builder.result


class _Open:
    def __init__(self, value: Any, anchor: str | None, nodes: int) -> None:
        self.value, self.anchor, self.nodes = value, anchor, nodes
        self.key: str | None = None


class _Builder:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._stack: list[_Open] = []
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._nodes = 0
        self.result: Any = None

    def fault(self, line: int, reason: str) -> InvalidInputError:
        return InvalidInputError(f"{self._source.at(line)}: {reason}.")

    def wants_name(self, word: str) -> bool:
        """Where a null makes no sense, `null` is a name like any other."""
        top = self._stack[-1] if self._stack else None
        return bool(word and top and (isinstance(top.value, list) or top.key in (None, "aet", "title")))

    def _count(self, nodes: int, line: int) -> None:
        self._nodes += nodes
        if self._nodes > MAX_NODES:
            raise self.fault(
                line, f"more than the limit of {MAX_NODES:,} values, counting each use of an alias"
            )

    def open(self, value: Any, line: int, anchor: str | None = None) -> None:
        if len(self._stack) >= MAX_DEPTH:
            raise self.fault(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        self._stack.append(_Open(value, anchor, self._nodes))

    def close(self, line: int) -> None:
        done = self._stack.pop()
        self.add(done.value, line, done.anchor, self._nodes - done.nodes)

    def repeat(self, anchor: str, line: int) -> None:
        if anchor not in self._anchors:
            raise self.fault(line, f"*{anchor} refers to no anchor before it; quote text that begins with *")
        value, nodes = self._anchors[anchor]
        self._count(nodes, line)
        self.add(value, line)

    def add(self, value: Any, line: int, anchor: str | None = None, nodes: int = 0) -> None:
        self._count(1, line)
        if anchor:
            self._anchors[anchor] = value, nodes + (len(value) // 32 if isinstance(value, str) else 0)
        if not self._stack:
            self.result = self.result if value is None else value
        elif isinstance((top := self._stack[-1]).value, list):
            top.value.append(value)
        elif top.key is None:
            if not isinstance(value, str):
                raise self.fault(line, "a key must be text; quote a value that begins with { or [")
            if value in top.value.lines:
                raise self.fault(line, f"{value!r} is given twice" if value else "a key is empty")
            top.key, top.value.lines[value] = value, line
        else:
            if top.key != "<<":
                top.value[top.key] = value
            for merged in (value if isinstance(value, list) else [value]) if top.key == "<<" else ():
                if not isinstance(merged, dict):
                    raise self.fault(line, "<< merges mappings only")
                top.value.update({key: each for key, each in merged.items() if key not in top.value})
            top.key = None
