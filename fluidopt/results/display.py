"""How a result looks in a terminal and in a notebook."""

import html
import io
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from fluidopt.results.lazy import Part
from fluidopt.results.listing import Listing
from fluidopt.text.wording import figure, listed, printable

if TYPE_CHECKING:
    from rich.console import Console

_MOST_ROWS = 60
_ROWS_WHEN_CUT = 20


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return figure(value) if value == value else "?"
    return listed(value, 5) if isinstance(value, tuple) else printable(value)


class Report(Part, ABC):
    """An answer that can be shown, and saved as JSON or as tables."""

    notes: tuple[str, ...]

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""

    @abstractmethod
    def _summary(self) -> dict[str, Any]:
        """The single values, for the head of a saved table."""

    @abstractmethod
    def _listings(self) -> list[Listing]:
        """The tables, in full."""

    @abstractmethod
    def _blocks(self) -> Sequence[str | Listing]:
        """Lines and tables in the order shown."""

    def _csv_rows(self) -> Iterator[tuple[Any, ...]]:
        yield "table", "label", "second_label", "quantity", "value"
        for name, value in self._summary().items():
            yield "summary", "", "", name, value
        for listing in self._listings():
            count = len(listing.keys)
            for number, row in enumerate(listing.rows(), 1):
                first, *rest = row[:count] or (number,)
                labels = first, rest[0] if len(rest) == 1 else ", ".join(map(str, rest))
                for heading, cell in zip(listing.columns, row[count:], strict=True):
                    for value in cell if isinstance(cell, tuple) else (cell,):
                        yield listing.name, *labels, heading, value

    def _print(self, console: "Console") -> None:
        from rich import box
        from rich.table import Table
        from rich.text import Text

        after_table = False
        for block in self._blocks():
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

    def _text(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        self._print(Console(file=text, width=200, color_system=None, force_jupyter=False))
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def __repr__(self) -> str:
        return "\n".join([self._text(), *(f"note: {printable(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        def tagged(tag: str, cells: Sequence[Any]) -> str:
            return "".join(f"<{tag}>{html.escape(cell_text(cell))}</{tag}>" for cell in cells)

        parts = []
        for block in (*self._blocks(), *(f"Note: {note}" for note in self.notes)):
            if isinstance(block, str):
                parts.append(tagged("p", [block]))
            elif len(block):
                rows, rest = _shown_rows(block)
                body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
                head = f"<thead><tr>{tagged('th', block.headings)}</tr></thead>"
                parts.append(f"<table>{head}<tbody>{body}</tbody></table>" + (tagged("p", [rest]) if rest else ""))
        # The classes keep a notebook from typesetting the dollar signs in labels.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _shown_rows(listing: Listing) -> tuple[list[tuple[Any, ...]], str]:
    if len(listing) <= _MOST_ROWS:
        return list(listing.rows()), ""
    return list(listing.rows(_ROWS_WHEN_CUT)), f"... and {len(listing) - _ROWS_WHEN_CUT:,} more rows"


class Tables(Report):
    """Lines and tables that are already made."""

    notes: tuple[str, ...] = ()

    def __init__(self, data: dict[str, Any], blocks: Sequence[str | Listing]) -> None:
        self._data, self._shown = data, blocks

    def to_dict(self) -> dict[str, Any]:
        return self._data

    def _summary(self) -> dict[str, Any]:
        return {key: value for key, value in self._data.items() if isinstance(value, str | int | float)}

    def _listings(self) -> list[Listing]:
        return [block for block in self._shown if isinstance(block, Listing)]

    def _blocks(self) -> Sequence[str | Listing]:
        return self._shown
