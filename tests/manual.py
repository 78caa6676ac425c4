"""Reads the manual's Markdown: its sections, tables, links and blocks of code."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)\)")


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """Each one's language and text."""
    return FENCED.findall(read(page))


def prose(page):
    return FENCED.sub("", read(page))


def anchor(heading):
    """As GitHub makes it."""
    return re.sub(r"[^\w\- ]", "", LINK.sub("", heading).lower()).replace(" ", "-")


def sections(page):
    """The text under each heading, by its anchor."""
    _, *parts = re.split(r"^#+ (.*)$", prose(page), flags=re.MULTILINE)
    return dict(zip(map(anchor, parts[::2]), parts[1::2], strict=True))


def explained(page, section):
    """The rows of a section's table of keys, and of any section whose settings it also takes."""
    text = sections(page)[section]
    rows = {}
    if parent := re.search(r"also takes the settings of\s+\[.*?\]\(#(.*?)\)", text):
        rows = explained(page, parent[1])
    columns = []
    for line in re.findall(r"^\|(.*)\|$", text, re.MULTILINE):
        cells = [cell.strip() for cell in line.split("|")]
        if not cells[0].startswith(("`", "-")):
            columns = cells
        elif cells[0].startswith("`") and "Meaning" in columns:
            rows[cells[0].strip("`")] = dict(zip(columns, cells, strict=True))
    return rows
