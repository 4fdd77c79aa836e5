"""Draw the figures in docs/images again, with the commands that the manual describes.

    python scripts/draw_images.py [FOLDER]

The mass scans and the tutorial's plot need nothing. The two exclusions need a FOLDER with the
archives of likelihoods from HEPData, as sbottom.tar.gz (record 89408) and 1Lbb.tar.gz (record
90607). A grid takes a minute, or ten with toys, and is saved in the working directory. One that is
already there, such as 1Lbb.json, is used as it is.
"""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs/images"
# The type and the ticks are an experiment's. The label is not: these are not its results.
PAPER = ["--style", "ATLAS", "--experiment", "pclimits"]
PUBLISHED = [
    *PAPER,
    "--status",
    "from a public likelihood",
    "--energy",
    "13",
    "--luminosity",
    "139",
]


def pclimits(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "pclimits", *map(str, words)], check=True)


def grid(name: str, source: Path, *options: object) -> Path:
    if not (saved := Path(f"{name}.json")).exists():
        pclimits("grid", source, *options, "-o", saved)
    return saved


def mass_scan() -> None:
    theory = ROOT / "workspaces/mass_scan_cross_sections.csv"
    options = ["--units", "GeV", "--cross-sections", theory, "--cross-section-unit", "fb"]
    saved = grid("mass_scan", ROOT / "workspaces/mass_scan", *options)
    for method, name in (("pcl", "mass_scan"), ("cls", "mass_scan_cls")):
        pclimits(
            "plot", saved, "--method", method, *PAPER, "--status", "example", "--ylim", 0.8, 400,
            "--xlabel", "$m_X$ [GeV]", "--ylabel", r"$\sigma(pp \to X)$ [fb]",
            "-o", IMAGES / f"{name}.png",
        )  # fmt: skip


def tutorial() -> None:
    import pyhf

    from pclimits import upper_limit

    model = pyhf.simplemodels.uncorrelated_background([10.0], [50.0], [5.0])
    upper_limit([39, *model.config.auxdata], model).save(IMAGES / "tutorial_scan.png")


def dark_matter() -> None:
    folder = ROOT / "workspaces/dark_matter"
    saved = grid(
        "wimp", folder / "model.yaml", "--events", folder / "events.csv", "--interval", "--cl", 0.9,
        "--mass", "10,20,50,200,1000", "--units", "GeV", "--calculator", "toys",
        "--precision", 0.05, "--ensemble", "nominal", "--discovery-threshold", 3,
        "--reference-cross-section", 1e-46, "--cross-section-unit", "cm^2",
    )  # fmt: skip
    labels = "--method", "pcl", "--xlabel", "WIMP mass [GeV]"
    pclimits("plot", saved, *labels, "-o", IMAGES / "dark_matter.png")


def electroweakinos(folder: Path) -> None:
    pclimits(
        "plot", grid("1Lbb", folder / "1Lbb.tar.gz"), "--method", "cls", "--smooth", *PUBLISHED,
        "--title", r"$\tilde\chi_1^\pm \tilde\chi_2^0 \to Wh\,\tilde\chi_1^0 \tilde\chi_1^0$",
        "--xlabel", r"$m(\tilde\chi_1^\pm / \tilde\chi_2^0)$ [GeV]",
        "--ylabel", r"$m(\tilde\chi_1^0)$ [GeV]",
        "--xlim", 150, 1020, "--ylim", 0, 660,
        "-o", IMAGES / "exclusion_1Lbb.png",
    )  # fmt: skip


def sbottom(folder: Path) -> None:
    source, labels = folder / "sbottom.tar.gz", ["--labels", "m_sbottom,m_n2,m_n1"]
    saved = grid("sbottom", source, *labels)
    title = r"$\tilde b_1 \to b \tilde\chi_2^0 \to bh \tilde\chi_1^0$, $m(\tilde\chi_1^0)$ = 60 GeV"
    plane = [
        "--where", "m_n1=60", "--smooth", *PUBLISHED, "--title", title,
        "--xlabel", r"$m(\tilde b_1)$ [GeV]", "--ylabel", r"$m(\tilde\chi_2^0)$ [GeV]",
        "--xlim", 300, 1650, "--ylim", 190, 1750, "--legend", "upper-left", "--no-markers",
    ]  # fmt: skip
    pclimits(
        "plot", saved, *plane, "--method", "both", "--curves", "observed,expected,1sigma,area",
        "-o", IMAGES / "exclusion_sbottom.png",
    )  # fmt: skip
    pclimits(
        "plot", grid("calibrated", source, *labels, "--calculator", "auto"), *plane,
        "--name", "calibrated", "--overlay", f"asymptotic={saved}",
        "--method", "pcl", "--curves", "observed,expected,area",
        "-o", IMAGES / "calibrated_sbottom.png",
    )  # fmt: skip


if __name__ == "__main__":
    mass_scan()
    tutorial()
    dark_matter()
    for archives in map(Path, sys.argv[1:2]):
        electroweakinos(archives)
        sbottom(archives)
