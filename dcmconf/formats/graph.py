"""Who sends to whom, for Graphviz and for Mermaid. Broken links are red and dashed."""

import re

from dcmconf.formats.exporting import Export


def _graph(export: Export) -> tuple[dict[str, str], list[tuple[int, int, bool]]]:
    """Titles with their devices' names, and links between their positions."""
    nodes = {ae.title: device.name for device in export.devices for ae in device.aes}
    edges = [link for link in export.links if link.calling in nodes or link.called in nodes]
    for link in edges:
        nodes.setdefault(link.calling, link.calling_device or "(unknown)")
        nodes.setdefault(link.called, link.called_device or "(unknown)")
    position = {title: number for number, title in enumerate(nodes)}
    return nodes, [(position[link.calling], position[link.called], bool(link.problem)) for link in edges]


def _entities(text: str, prefix: str) -> str:
    return re.sub(r"[^\w .,:/+-]", lambda found: f"{prefix}{ord(found[0])};", text)


def write_dot(export: Export) -> bytes:
    nodes, edges = _graph(export)
    lines = ["digraph dicom {", "  rankdir=LR;", '  node [shape=box, style=rounded, fontname="sans-serif"];']
    for number, (title, device) in enumerate(nodes.items()):
        label = "\\n".join(_entities(text, "&#").replace("&#92;", "\\\\") for text in (title, device))
        lines.append(f'  n{number} [label="{label}"];')
    lines += [f"  n{start} -> n{end}{' [color=red, style=dashed]' * broken};" for start, end, broken in edges]
    return "\n".join([*lines, "}", ""]).encode()


def write_mermaid(export: Export) -> bytes:
    nodes, edges = _graph(export)
    lines = ["flowchart LR"]
    lines += [
        f'  n{number}["{_entities(title, "#")}<br/>{_entities(device, "#")}"]'
        for number, (title, device) in enumerate(nodes.items())
    ]
    lines += [f"  n{start} {'-.->' if broken else '-->'} n{end}" for start, end, broken in edges]
    lines += [f"  linkStyle {number} stroke:red" for number, edge in enumerate(edges) if edge[2]]
    return "\n".join([*lines, ""]).encode()
