"""Tables that were pasted from a wiki or a database client. Each row keeps the number of its line."""

import re

_BARS = str.maketrans("│┃║", "|||")
_RULE = re.compile(r"(?=.*?[-=─━═]{3})[-=:+|\s\u2500-\u257f]+")
_SPACED_RULE = re.compile(r"\s*-+(?: +-+)+\s*")
_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)|\d+ rows? (in set|selected)\b.*", re.IGNORECASE)
_MARKUP = re.compile(
    r"(\*\*|'''|`|\*)(\S(?:.*\S)?)\1|\{\{(.+)\}\}|\[([^]]+)\]\(\S*\)|\[\[(?:[^]|]*\|)?([^]]+)\]\]"
)
_LOOKED_AT = 50  # lines


def is_table(text: str) -> bool:
    return rows("\n".join(text.split("\n", _LOOKED_AT)[:_LOOKED_AT])) is not None


def rows(text: str) -> list[list[str]] | None:
    """None if the text is no such table."""
    lines = [line[:100_000].translate(_BARS) for line in text.split("\n")]
    first = [line.strip() for line in lines[:_LOOKED_AT]]
    if any(line.startswith("{|") for line in first):
        return _mediawiki(lines)
    if any(re.fullmatch(r"\|\|[^|]+(\|\|[^|]+)+\|\|", line) for line in first):  # Confluence
        return [
            _cells(line.replace("||", "|") if line.count("||") * 2 == line.count("|") else line)
            for line in lines
        ]
    rules = [number for number, line in enumerate(first) if _RULE.fullmatch(line)]
    if barred := [
        number for number in rules if any("|" in line for line in first[max(number - 1, 0) : number])
    ]:
        # A database prints values as they are. Its rules cross the bars, which Markdown's do not.
        marked_up = not re.search(r"[+\u2500-\u257f]", first[barred[0]])
        outer = first[barred[0] - 1].startswith("|")
        return [[] if _is_frame(line) else _cells(line, marked_up, outer) for line in lines]
    if spaced := next((number for number in rules if number and _SPACED_RULE.fullmatch(lines[number])), None):
        starts = [found.start() for found in re.finditer("-+", lines[spaced])]
        spans = list(zip([0, *starts[1:]], [*starts[1:], None], strict=True))
        return [
            [] if _is_frame(line) else [line[start:end].strip() for start, end in spans] for line in lines
        ]
    return None


def _is_frame(line: str) -> bool:
    return bool(_RULE.fullmatch(line) or _FOOTER.fullmatch(line.strip()))


def _cells(line: str, marked_up: bool = True, outer: bool = True) -> list[str]:
    line = line.strip()
    if outer:
        line = line.removeprefix("|").removesuffix("|")
    cells = [cell.replace("\\|", "|").strip() for cell in re.split(r"(?<!\\)\|", line)]
    return list(map(_plain, cells)) if marked_up else cells


def _plain(cell: str) -> str:
    cell = re.sub(r"(?i)<br ?/?>", "\n", cell).replace("\\_", "_")
    while len(cell) < 2000 and (found := _MARKUP.fullmatch(cell)):
        cell = next(filter(None, found.groups()[1:]))
    return cell


def _mediawiki(lines: list[str]) -> list[list[str]]:
    """A row may have a line for each cell."""
    found: list[list[str]] = []
    row: list[str] | None = None
    for line in map(str.strip, lines):
        found.append([])
        if line.startswith(("{|", "|-", "|}", "|+")):
            row = None
        elif line.startswith(("|", "!")):
            row = found[-1] if row is None else row
            cells = re.split(r"\|\||!!", line[1:])
            row += [_plain(re.sub(r'^\s*(\w+="[^"]*"\s*)+\|', "", cell).strip()) for cell in cells]
    return found
