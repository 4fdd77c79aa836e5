"""The tables of a result as LaTeX, to be read with \\input. They need no package."""

import re
import unicodedata

from pclimits._output.report import fit, grid
from pclimits._results.base import Result
from pclimits._results.fit import FitResult
from pclimits._results.grid import GridResult
from pclimits._results.grid_summary import verdict
from pclimits._results.reach import range_table
from pclimits._results.view import MISSING, Table, printable

_ROWS_A_PAGE = 40
_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#$%&_"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "{": r"$\{$", "}": r"$\}$", "\\": r"$\backslash$", "~": r"$\sim$", "^": r"\^{}",
    # At the start of a row, these would be taken for an argument of the line break before.
    "[": "{[}", "]": "{]}", "*": "{*}",
    '"': r"\texttt{\char34}", "`": r"\`{}", "-": "-{}", "±": r"$\pm$", "×": r"$\times$",
}  # fmt: skip
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_SYMBOLS = {
    "mu_min": r"$\mu_\mathrm{min}$", "mu": r"$\mu$", "p_mu": r"$p_\mu$", "p0": "$p_0$",
    "CLs": r"CL$_\mathrm{s}$", "CLb": r"CL$_\mathrm{b}$", "+-": r"$\pm$",
}  # fmt: skip
_TOKEN = re.compile(
    r"(?<![^ (])(?:(?P<sigmas>[-+]\d) sigma|(?P<symbol>mu_min|mu|p_mu|p0|CLs|CLb|\+-)"
    r"|(?P<digits>-?\d[\d.]*)(?:e(?P<power>[-+]\d+))?)(?![^ ,()])|.",
)


def to_latex(result: Result) -> str:
    """What stands around the tables in the terminal becomes comments."""
    view = result._view()
    titled, sentences = [("", table) for table in view.tables], view.sentences
    if isinstance(result, GridResult):
        sentences = verdict(result) + ([ranges[1]] if (ranges := range_table(result)) else [])
        titled = [*(("", table) for table in view.tables[1:]), *grid.titled(result, brief=True)]
    elif isinstance(result, FitResult):
        titled = [("", view.tables[0]), *fit.titled(result).items()]
    notes = [view.title, view.subtitle, *sentences, *(f"Warning: {n}" for n in view.warnings)]
    parts = ["\n".join(_comment(note) for note in notes)]
    for title, table in titled:
        for start in range(0, len(table.rows), _ROWS_A_PAGE):
            page = Table(table.header, table.rows[start : start + _ROWS_A_PAGE], table.align)
            parts.append(_tabular(page, f"{title}, continued" if title and start else title))
    return "\n\n".join([parts[0], "\n\n\\medskip\n".join(parts[1:])]) + "\n"


def _comment(text: str) -> str:
    # TeX reads ^^M as the end of a line, even here.
    return "% " + printable(text).encode("ascii", "backslashreplace").decode().replace("^^", "^ ^")


def _tabular(table: Table, title: str) -> str:
    def line(row: tuple[str, ...]) -> str:
        return "  " + " & ".join(map(escaped, row)) + r" \\"

    columns = table.align.replace("<", "l").replace(">", "r")
    head = [line(table.header), r"  \hline"] if table.header else []
    above = [rf"  \multicolumn{{{len(columns)}}}{{l}}{{{escaped(title)}}} \\"] if title else []
    body = [*above, r"  \hline", *head, *map(line, table.rows), r"  \hline"]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}"])


def escaped(cell: str) -> str:
    """Numbers and our own symbols become mathematics, and all else stays text."""
    return "--" if cell == MISSING else _TOKEN.sub(_token, printable(cell))


def _token(found: re.Match[str]) -> str:
    if found["sigmas"]:
        return rf"${found['sigmas']}\sigma$"
    if found["symbol"]:
        return _SYMBOLS[found["symbol"]]
    if found["power"]:
        return rf"${found['digits']} \times 10^{{{int(found['power'])}}}$"
    if found["digits"]:
        return found["digits"].replace("-", "$-$")
    return _letter(found[0])


def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    if not marks and base in _GREEK:
        name = unicodedata.name(base).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if base.isupper() else name}$"
    return f"$<$U+{ord(letter):04X}$>$"
