"""Pieces of HTML. Text is escaped here, and nowhere else."""

import html
from collections.abc import Iterable

from pclimits._results.view import Table, printable

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
  max-width: 70rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .2rem }
h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
.method, figcaption { color: #505050 }
.verdict { font-size: 1.15rem; font-weight: 600 }
#warnings ul { background: #fff6e0; border-left: 4px solid #b36b00; padding: .6rem 1rem .6rem 2rem }
.plots { display: grid; gap: 1.5rem;
  grid-template-columns: repeat(auto-fit, minmax(min(100%, 28rem), 1fr)) }
figure { margin: 0; max-width: 44rem; break-inside: avoid }
figcaption { font-size: .9rem }
img { width: 100% }
.table { overflow: auto; max-height: 36rem; margin: 1rem 0 }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .45rem; border-bottom: 1px solid #e2e2e2; vertical-align: top;
  overflow-wrap: normal }
th { position: sticky; top: 0; background: #f0f0f0 }
td[style*="right"], #references td:first-child { white-space: nowrap }
#settings td + td, #references td + td { overflow-wrap: anywhere }
summary { cursor: pointer; font-weight: 600; margin-top: .5rem }
@media (max-width: 40rem) {
  body { margin: 1rem auto; padding: 0 .75rem }
  h1 { font-size: 1.25rem }
  #warnings ul { padding-left: 1.4rem }
  td { white-space: nowrap }
  tr > :first-child, #references td:first-child, #warnings td, #settings td, #references td {
    white-space: normal; overflow-wrap: anywhere }
  td:first-child { min-width: 8.5rem }
  #warnings td { min-width: 5rem }
  #warnings td:last-child { min-width: 16rem }
  /* A wide table scrolls sideways, past the names of its rows. */
  #tables td:first-child, #tables th:first-child { position: sticky; left: 0 }
  #tables td:first-child { background: white }
  th { z-index: 1 }
  #tables th:first-child { z-index: 2 }
}
@media print { .table { max-height: none; overflow: visible } }
"""
# Should a name ever get through as markup, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def escaped(text: str) -> str:
    return html.escape(printable(text)).replace(" +- ", " &plusmn; ")


def element(tag: str, text: str, kind: str | None = None) -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{tag}{attribute}>{escaped(text)}</{tag}>"


def bullets(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(element('li', text) for text in texts)}</ul>"


def table(content: Table) -> str:
    header, *rows = (tuple(map(printable, row)) for row in (content.header, *content.rows))
    return f'<div class="table">{Table(header, rows, content.align).html()}</div>'


def folded(title: str, body: str, *, shown: bool = False) -> str:
    return f"<details{' open' * shown}>{element('summary', title)}{body}</details>"


def section(title: str, *parts: str) -> str:
    body = "\n".join(parts)
    return f'<section id="{title.lower()}">{element("h2", title)}\n{body}</section>'


def document(title: str, *parts: str) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            element("title", title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            element("h1", title),
            *parts,
            "</body>\n</html>\n",
        ]
    )
