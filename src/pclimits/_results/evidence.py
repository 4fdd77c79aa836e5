"""What stands beside a limit: the best fit, CL_b, the significance, and the test of mu = 1."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pclimits._results.view import MISSING, number

if TYPE_CHECKING:
    from pclimits._results.limit import LimitResult

EVIDENCE_HEADER = ("Best fit", "CLb", "Z", "CLs(1)", "PCL at 1")


@dataclass(frozen=True)
class NominalTest:
    """The test of the signal as it is given, mu = 1. The points of a grid have it.

    With toys the numbers are read from the scan, and are None if that ends below 1.

    Attributes:
        cls: The observed CLs.
        expected_cls: Its median without signal.
        excluded_pcl: Whether the PCL is below 1.
        excluded_cls: Whether the CLs limit is below 1.
    """

    cls: float | None
    expected_cls: float | None
    excluded_pcl: bool | None
    excluded_cls: bool | None
    cls_error: float | None = None


def sigmas(significance: float | None, error: float | None = None) -> str:
    if significance is None:
        return MISSING
    return f"{significance:.2f}" + (f" +- {error:.2f}" if error else "")


def evidence_rows(result: "LimitResult") -> list[tuple[str, ...]]:
    """The rows of the best fit, CL_b and the significance.

    None when blind, or for a result from before these numbers were kept.
    """
    if result.p0 is None:
        return []
    formula = ", asymptotic" if result.scan.cls_error is not None else ""
    rows: list[tuple[str, ...]] = [("Best fit", number(result.mu_hat), "")]
    if result.clb is not None:
        note = "at the CLs limit" + (formula if result.clb_error is None else "")
        rows.append(("CLb", number(result.clb, result.clb_error), note))
    z = "unbounded" if result.significance is None else sigmas(result.significance)
    return [*rows, ("Significance", z, f"local{formula}; p0 = {number(result.p0)}")]


def evidence_cells(result: "LimitResult") -> tuple[str, ...]:
    """Under `EVIDENCE_HEADER`."""
    test = result.nominal or NominalTest(None, None, None, None)
    return (
        number(result.mu_hat),
        number(result.clb),
        sigmas(result.significance),
        number(test.cls),
        {True: "excluded", False: "not excluded", None: MISSING}[test.excluded_pcl],
    )


def evidence_columns(result: "LimitResult | None") -> dict[str, Any]:
    """The best fit, CL_b and the significance as columns.

    For the flat tables. Errors, and the test of mu = 1, appear only if the result has them.
    """
    columns = {
        name: getattr(result, name, None) for name in ("clb", "clb_error", "p0", "significance")
    }
    if result and result.nominal:
        for name, value in vars(result.nominal).items():
            columns[name if name.startswith("excluded") else f"nominal_{name}"] = value
    return {k: v for k, v in columns.items() if v is not None or not k.endswith("_error")}
