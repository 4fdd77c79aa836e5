"""What to cite for a result: the methods and the software that it used."""

from collections.abc import Collection

from pclimits._results.base import Provenance

_AUTHORS = "G. Cowan, K. Cranmer, E. Gross and O. Vitells"


def references(
    calculators: Collection[str], provenance: Provenance, *, two_sided: bool
) -> list[tuple[str, str]]:
    """Pairs of what is cited, and the citation. `calculators` are those that gave the numbers."""
    statistics = "Test statistics" + (
        ", asymptotic formulae" if "asymptotic" in calculators else ""
    )
    found = []
    if "chi2" not in calculators:
        found.append(("PCL", f"{_AUTHORS}, Power-Constrained Limits, arXiv:1105.3166."))
    found += [
        (
            "CLs",
            "T. Junk, Nucl. Instrum. Methods A 434 (1999) 435; "
            "A. L. Read, J. Phys. G 28 (2002) 2693.",
        ),
        (statistics, f"{_AUTHORS}, Eur. Phys. J. C 71 (2011) 1554, arXiv:1007.1727."),
    ]
    if two_sided:
        unified = "G. J. Feldman and R. D. Cousins, Phys. Rev. D 57 (1998) 3873"
        found.append(("Unified intervals", f"{unified}, arXiv:physics/9711021."))
    source = f" ({provenance.source})" if provenance.source else ""
    return [
        *found,
        (
            "HistFactory",
            "K. Cranmer, G. Lewis, L. Moneta, A. Shibata and W. Verkerke, CERN-OPEN-2012-016.",
        ),
        (
            "pyhf",
            "L. Heinrich, M. Feickert, G. Stark and K. Cranmer, J. Open Source Softw. 6 (2021) "
            "2823, doi:10.21105/joss.02823; and the software, doi:10.5281/zenodo.1169739.",
        ),
        ("This program", f"pclimits {provenance.versions.get('pclimits', '')}".strip() + "."),
        ("The likelihood", f"If it is a published one{source}, its paper and its HEPData record."),
    ]
