"""The parts of a page that has nothing to fetch and nothing that runs. All text is escaped."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

START = "<!DOCTYPE html>\n<!-- controllerd report -->\n"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MAX_ROWS = 2000
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; max-width: 68rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd } h3 { margin-bottom: .3rem }
div { overflow-x: auto } img { width: 100% } pre { white-space: pre-wrap }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .45rem; border-bottom: 1px solid #e2e4ea; text-align: left;
  overflow-wrap: normal } th { vertical-align: bottom } .n { text-align: right }
.k { white-space: nowrap }
mark { background: #ffe08a; padding: .1rem .5rem; border-radius: 4px }
"""


def document(title: str, parts: Sequence[str]) -> str:
    head = [
        f"{START}<html lang=en><meta charset=utf-8><title>{escape(title)}</title>",
        f'<meta http-equiv=Content-Security-Policy content="{POLICY}">',
        f"<meta name=viewport content='width=device-width'><style>{STYLE}</style>",
        f"<h1>{escape(title)}</h1>",
    ]
    text = "\n".join([*head, *parts, "</html>\n"])
    return text.encode(errors="replace").decode()  # a marker can hold half of a character


def image(svg: bytes, description: str) -> str:
    data = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<img src="{data}" alt="{escape(description)}">'


def table(
    rows: Sequence[Mapping[str, Any]],
    headings: Mapping[str, str] | None = None,
    if_empty: str = "<p>None.</p>",
) -> str:
    if not rows:
        return if_empty
    keys = list(dict.fromkeys(key for row in rows for key in row))
    kinds = {
        k: " class=n" * any(isinstance(row.get(k), (int, float)) for row in rows) for k in keys
    }
    kinds |= dict.fromkeys(("mode", "phase"), " class=k")
    head = "".join(f"<th{kinds[key]}>{escape((headings or {}).get(key, key))}</th>" for key in keys)
    body = (
        "".join(f"<td{kinds[key]}>{_cell(row.get(key))}</td>" for key in keys)
        for row in rows[:MAX_ROWS]
    )
    more = f"<small>The first {MAX_ROWS} of {len(rows)}.</small>" * (len(rows) > MAX_ROWS)
    lines = "".join(f"<tr>{row}</tr>" for row in (head, *body))
    return f"<div><table>{lines}</table></div>{more}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if isinstance(value, list):
        value = " to ".join(map(str, value))
    return "–" if value is None else escape(str(value))
