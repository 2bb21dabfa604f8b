"""How a result looks in a terminal and in a notebook."""

import html
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fluidopt.results.listing import Listing, Row
from fluidopt.text.wording import figure, listed, printable

if TYPE_CHECKING:
    from rich.console import Console

# A line, or a table.
Block = str | Listing

_MOST_ROWS = 60
_ROWS_WHEN_CUT = 20


def cell_text(value: object) -> str:
    if isinstance(value, float):
        return figure(value) if value == value else "?"
    return listed(value, 5) if isinstance(value, tuple) else printable(value)


def print_blocks(blocks: Sequence[Block], console: "Console") -> None:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    after_table = False
    for block in blocks:
        if isinstance(block, str):
            console.print(Text("\n" * after_table + printable(block)), soft_wrap=True)
        elif len(block):
            rows, rest = _shown_rows(block)
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for heading, cell in zip(block.headings, rows[0], strict=True):
                numeric = isinstance(cell, float) and heading not in block.keys
                title = Text(printable(heading))
                table.add_column(title, justify="right" if numeric else "left", overflow="fold")
            for row in rows:
                table.add_row(*(Text(cell_text(cell)) for cell in row))
            console.print()
            console.print(table)
            if rest:
                console.print(Text(rest))
        after_table = isinstance(block, Listing)


def as_text(blocks: Sequence[Block]) -> str:
    from rich.console import Console

    text = io.StringIO()
    print_blocks(blocks, Console(file=text, width=200, color_system=None, force_jupyter=False))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_html(blocks: Sequence[Block]) -> str:
    def tagged(tag: str, cells: Sequence[object]) -> str:
        return "".join(f"<{tag}>{html.escape(cell_text(cell))}</{tag}>" for cell in cells)

    parts = []
    for block in blocks:
        if isinstance(block, str):
            parts.append(tagged("p", [block]))
        elif len(block):
            rows, rest = _shown_rows(block)
            body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
            head = f"<thead><tr>{tagged('th', block.headings)}</tr></thead>"
            parts.append(f"<table>{head}<tbody>{body}</tbody></table>" + (tagged("p", [rest]) if rest else ""))
    # The classes keep a notebook from typesetting the dollar signs in labels.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _shown_rows(listing: Listing) -> tuple[list[Row], str]:
    if len(listing) <= _MOST_ROWS:
        return list(listing.rows()), ""
    return list(listing.rows(_ROWS_WHEN_CUT)), f"... and {len(listing) - _ROWS_WHEN_CUT:,} more rows"
