"""A result as a title, tables and sentences, rendered as text or as HTML."""

import html
import math
from dataclasses import dataclass

from pclimits._errors import Notice

MISSING = "-"


def number(value: float | None, error: float | None = None) -> str:
    """Three significant figures, and the Monte Carlo error if there is one."""
    if value is None:
        return MISSING
    if math.isinf(value):
        return "unbounded"
    fixed_point = 1e-4 <= abs(value) < 1e6
    decimals = max(2 - math.floor(math.log10(float(f"{abs(value):.2e}"))), 0) if fixed_point else 0
    text = f"{value:.{decimals}f}" if fixed_point or value == 0 else f"{value:.2e}"
    if not error:
        return text
    if fixed_point and error >= 0.5 * 10.0**-decimals:
        return f"{text} +- {error:.{decimals}f}"
    return f"{text} +- {error:.1g}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.6g}%"


def printable(text: str) -> str:
    """Names from a file must not be able to send escape codes to a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


@dataclass(frozen=True)
class Table:
    """A table of text.

    `align` has "<" or ">" for each column. An empty `header` is not shown.
    """

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    align: str

    def text(self) -> str:
        lines = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        formats = [f"{side}{width}" for side, width in zip(self.align, widths, strict=True)]
        return "\n".join(("  " + "   ".join(map(format, line, formats))).rstrip() for line in lines)

    def html(self) -> str:
        def line(row: tuple[str, ...], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align:{"left" if side == "<" else "right"}">'
                f"{html.escape(cell).replace(' +- ', ' &plusmn; ')}</{tag}>"
                for cell, side in zip(row, self.align, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        return (
            f"<table>{head}<tbody>{''.join(line(row, 'td') for row in self.rows)}</tbody></table>"
        )


@dataclass(frozen=True)
class View:
    title: str
    subtitle: str
    tables: list[Table]
    sentences: list[str]
    warnings: tuple[Notice, ...]

    def text(self, *, with_warnings: bool = True) -> str:
        import textwrap

        def paragraph(words: str) -> str:
            return textwrap.fill(printable(words), 88, break_on_hyphens=False)

        parts = [f"{printable(self.title)}\n{printable(self.subtitle)}".strip()]
        parts += [table.text() for table in self.tables]
        parts.append(paragraph(" ".join(self.sentences)))
        if with_warnings:
            parts.append("\n".join(paragraph(f"warning: {notice}") for notice in self.warnings))
        return "\n\n".join(part for part in parts if part)

    def html(self) -> str:
        escape = html.escape
        notes = "".join(f"<li>{escape(str(notice))}</li>" for notice in self.warnings)
        return (
            f"<div><p><strong>{escape(self.title)}</strong><br>{escape(self.subtitle)}</p>"
            + "".join(table.html() for table in self.tables)
            + f"<p>{escape(' '.join(self.sentences))}</p>"
            + (f"<p>Warnings:</p><ul>{notes}</ul>" if notes else "")
            + "</div>"
        )
