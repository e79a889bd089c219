"""Tables that were pasted from a wiki or a database client. Each row keeps the number of its line."""

import html
import re

_BARS = str.maketrans("│┃║", "|||")
_RULE = re.compile(r"(?=.*?(?:[-=─━═]{3}|\|\s*:-|-:\s*\|))[-=:+|\s\u2500-\u257f]+")
_SPACED_RULE = re.compile(r"\s*-+(?: +-+)+\s*")
_FOOTER = re.compile(r"\(\d+ rows?( affected)?\)|\d+ rows? (in set|selected)\b.*", re.IGNORECASE)
_MARKUP = re.compile(
    r"(\*\*|__|'''|''|`|\*|_|\+)(\S(?:.*\S)?)\1|\{\{(.+)\}\}|\[([^]]+)\]\(\S*\)|\[\[(?:[^]|]*\|)?([^]]+)\]\]"
)
_TAG = re.compile(r"(?i)</?(code|tt|b|i|u|em|strong|span|small|big|nowiki|kbd|font)\b[^<>]{0,200}>")
_STRIKE = re.compile(r"(?i)</?(s|del|strike)>")
_CONFLUENCE_LINK = re.compile(r"\[([^]|]{0,500})\|[^]|\s]{0,2000}\]")
_LOOKED_AT = 50  # lines


def is_table(text: str) -> bool:
    return rows("\n".join(text.split("\n", _LOOKED_AT)[:_LOOKED_AT])) is not None


def rows(text: str) -> list[list[str]] | None:
    """None if the text is no such table."""
    lines = [line[:100_000].translate(_BARS) for line in text.split("\n")]
    first = [line.strip() for line in lines[:_LOOKED_AT]]
    if any(line.startswith("{|") for line in first):
        return _mediawiki(_uncommented(lines))
    if any(re.fullmatch(r"\|\|[^|]+(\|\|[^|]+)+\|\|", line) for line in first):  # Confluence
        return list(map(_confluence, lines))
    rules = [number for number, line in enumerate(first) if _RULE.fullmatch(line)]
    if barred := [
        number for number in rules if any("|" in line for line in first[max(number - 1, 0) : number])
    ]:
        # A database prints values as they are. Its rules cross the bars, which Markdown's do not.
        marked_up = not re.search(r"[+\u2500-\u257f]", first[barred[0]])
        outer = first[barred[0] - 1].startswith("|")
        if not marked_up:
            return _printed(lines, lines[barred[0] - 1], outer)
        return [[] if _is_frame(line) else _cells(line, outer=outer) for line in lines]
    if spaced := next((number for number in rules if number and _SPACED_RULE.fullmatch(lines[number])), None):
        starts = [found.start() for found in re.finditer("-+", lines[spaced])]
        spans = list(zip([0, *starts[1:]], [*starts[1:], None], strict=True))
        return [
            [] if _is_frame(line) else [line[start:end].strip() for start, end in spans] for line in lines
        ]
    return None


def _uncommented(lines: list[str]) -> list[str]:
    first, *parts = "\n".join(lines).split("<!--")
    for at, (comment, _, rest) in enumerate(part.partition("-->") for part in parts):
        parts[at] = "\n" * comment.count("\n") + rest
    return "".join([first, *parts]).split("\n")


def _confluence(line: str) -> list[str]:
    line = _CONFLUENCE_LINK.sub(r"\1", line)
    cells = _cells(line.replace("||", "|") if line.count("||") * 2 == line.count("|") else line)
    return [re.sub(r"^-([^-\s](?:.*[^-\s])?)-$", r"~~\1~~", cell) for cell in cells]


def _printed(lines: list[str], header: str, outer: bool) -> list[list[str]]:
    """A database's bars stand below each other, and psql ends a line that goes on with a plus."""
    bars = [at for at, character in enumerate(header) if character == "|"]
    found: list[list[str]] = []
    unfinished: list[str] | None = None
    for line in lines:
        if all(line[at : at + 1] == "|" for at in bars):
            parts = [line[start + 1 : end] for start, end in zip([-1, *bars], [*bars, None], strict=True)]
            parts = parts[1:-1] if outer else parts
        else:
            parts = [f"{cell} " for cell in _cells(line, marked_up=False, outer=outer)]
        goes_on = not outer and any(part.endswith("+") for part in parts[:-1])
        goes_on |= not outer and parts[-1].endswith("+") and len(line) >= len(header)
        cells = [(part.removesuffix("+") if goes_on else part).strip() for part in parts]
        if _is_frame(line):
            found.append([])
        elif unfinished and len(cells) == len(unfinished):
            unfinished[:] = ["\n".join(filter(None, pair)) for pair in zip(unfinished, cells, strict=True)]
            found.append([])
        else:
            found.append(cells)
        unfinished = (found[-1] or unfinished) if goes_on else None
    return found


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
    cell = _STRIKE.sub("~~", _TAG.sub("", re.sub(r"(?i)<ref\b[^<]{0,2000}</ref>", "", cell)))
    cell = re.sub(r"\*\*([^*]{1,500})\*\*", r"\1", cell)
    while len(cell) < 2000 and (found := _MARKUP.fullmatch(cell)):
        cell = next(filter(None, found.groups()[1:]))
        if found[1] == "`":  # Code is shown as it is.
            return found[0] if "`" in cell else cell
    return re.sub(r"&#?\w{1,8};", lambda entity: html.unescape(entity[0]), cell)


def _mediawiki(lines: list[str]) -> list[list[str]]:
    """A row may have a line for each cell, a cell several lines, and a cell may span rows."""
    found: list[list[str]] = []
    row: list[str] | None = None
    is_struck = False
    spanning: dict[int, list[str]] = {}

    def continue_spans(cells: list[str]) -> None:
        while spanning.get(len(cells)):
            cells.append(spanning[len(cells)].pop())

    for line in map(str.strip, lines):
        found.append([])
        if line.startswith(("{|", "|-", "|}", "|+")):
            if row:
                continue_spans(row)
            row, is_struck = None, "line-through" in line
        elif line.startswith(("|", "!")):
            row = found[-1] if row is None else row
            for cell in re.split(r"\|\||!!", line[1:]):
                continue_spans(row)
                style = re.match(r"""\s*(\w+=("[^"]*"|'[^']*'|\w+)\s*)+\|""", cell)
                text = _plain(cell[style.end() if style else 0 :].strip())
                if text and (is_struck or (style and "line-through" in style[0])):
                    text = f"~~{text.strip('~')}~~"
                spans = dict(re.findall(r"(row|col)span=\"?(\d{1,3})", style[0] if style else ""))
                for _ in range(max(int(spans.get("col", 1)), 1)):
                    spanning[len(row)] = [text] * (int(spans.get("row", 1)) - 1)
                    row.append(text)
                    text = ""
        elif row and line:
            row[-1] = f"{row[-1]}\n{_plain(line)}".strip()
    return found
