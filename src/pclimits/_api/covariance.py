"""The public function that builds a simplified likelihood."""

import warnings
from typing import TYPE_CHECKING

from pclimits._errors import PclimitsWarning

if TYPE_CHECKING:
    import pyhf
    from numpy.typing import ArrayLike


def from_covariance(
    signal_yields: "ArrayLike",
    background_yields: "ArrayLike",
    data: "ArrayLike",
    covariance_matrix: "ArrayLike | None" = None,
    *,
    absolute_uncertainties: "ArrayLike | None" = None,
    correlation_matrix: "ArrayLike | None" = None,
    third_moment: "ArrayLike | None" = None,
    strict: bool = False,
) -> "pyhf.Workspace":
    """Build a simplified likelihood: Poisson counts over a background with Gaussian errors.

    The arguments have spey's names. Give either `covariance_matrix` or `absolute_uncertainties`.

    Args:
        signal_yields: The signal in each bin at mu = 1.
        background_yields: The expected background in each bin.
        data: The observed counts.
        covariance_matrix: The covariance of the background, square or as one triangle.
        absolute_uncertainties: The standard deviation of the background in each bin.
        correlation_matrix: The correlations of `absolute_uncertainties`. Without this matrix, the
            bins are independent.
        third_moment: The third central moments. pyhf cannot use them: they are left out, with a
            warning that gives their size.
        strict: Refuse third moments, and a matrix that rounding has given negative eigenvalues.

    Returns:
        A workspace whose parameter of interest is `mu`.

    Raises:
        InputError: The sizes differ, or the matrix is further from positive definite than
            rounding explains.

    Warns:
        PclimitsWarning: For what was mended or left out. Results repeat it.

    Examples:
        >>> import pclimits
        >>> covariance = [[144, 13], [13, 256]]
        >>> workspace = pclimits.from_covariance([12, 15], [50, 48], [36, 33], covariance)
        >>> workspace.model().config.par_order
        ['theta_1', 'theta_2', 'mu']
    """
    from pclimits._input.catalogue.workspace import adopt
    from pclimits._input.convert import check_conversion
    from pclimits._input.digests import digest
    from pclimits._input.formats.simplified.arguments import convert_arguments
    from pclimits._input.sources import jsonfile
    from pclimits._origin import Origin

    name = "from_covariance"
    given = {
        "signal_yields": signal_yields,
        "background_yields": background_yields,
        "data": data,
        "covariance_matrix": covariance_matrix,
        "absolute_uncertainties": absolute_uncertainties,
        "correlation_matrix": correlation_matrix,
        "third_moment": third_moment,
    }
    plain = jsonfile.parse(jsonfile.serialise(given, name), name)
    conversion = convert_arguments(plain, name, strict=strict)
    check_conversion(conversion, name)
    for notice in conversion.notices:
        warnings.warn(str(notice), PclimitsWarning, stacklevel=2)
    spec = conversion.workspace
    return adopt(spec, Origin(digest(spec), measurement="simplified", notices=conversion.notices))
