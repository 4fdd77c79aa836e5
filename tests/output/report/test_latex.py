import shutil
import subprocess
from dataclasses import replace

import pytest
from output.figures import samples
from output.figures.samples import AWKWARD, grid, limit, point

import pclimits
from pclimits._output.report.latex import escaped, to_latex


@pytest.mark.parametrize(
    ("cell", "latex"),
    [
        ("2.14 +- 0.03", r"2.14 $\pm$ 0.03"),
        ("-1.50e-05", r"$-1.50 \times 10^{-5}$"),
        ("-2 sigma", r"$-2\sigma$"),
        ("mu_min", r"$\mu_\mathrm{min}$"),
        ("mu_SIG 1e5x", r"mu\_SIG 1e5x"),
        (r"\input{a}%", r"$\backslash$input$\{$a$\}$\%"),
        ("χé信", r"$\chi$\'{e}$<$U+4FE1$>$"),
        ("-", "--"),
    ],
)
def test_numbers_are_set_and_names_stay_text(cell, latex):
    assert escaped(cell) == latex


def test_a_grid_has_its_ranges_and_every_point_in_tables_that_fit_a_page():
    text = to_latex(samples.rising(masses=range(100, 1000, 20)))
    assert r"Observed PCL & 100{*} to 400.5 \\" in text
    assert text.count(r"  s\_") == 45
    assert text.count(r"\begin{tabular}") == 3


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_sets_the_tables_of_every_kind_of_result(tmp_path, repository):
    names = [*AWKWARD, "[a] *b ^^M\\undefined ~#&_", "".join(map(chr, range(32, 1000))), "*"]
    folder = repository / "tests/output/files/samples"
    kinds = ("limit", "interval", "hypotest", "coverage", "grid", "fit")
    results = [
        *map(pclimits.read, (folder / f"{kind}-1.json" for kind in kinds)),
        *map(samples.named, names),
        grid("m", (point([m], limit(), name=name) for m, name in enumerate(names))),
        replace(samples.with_theory(samples.line()), units=("µs",)),
        samples.mixed(),
    ]
    for index, result in enumerate(results):
        result.save(tmp_path / f"t{index}.tex")
    body = "\n\n".join(rf"\input{{t{index}}}" for index in range(len(results)))
    page = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(page)
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "all"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-2000:]
    assert "Missing character" not in (tmp_path / "all.log").read_text(errors="replace")
