"""The usual arguments of a law that is given by its mean and standard deviation, as formulas.

A mean or a standard deviation that is not positive gives arguments that the law refuses.
"""

from collections.abc import Sequence

WIDEST_WEIBULL = 100  # standard deviations, as multiples of the mean

# A Weibull's shape 1 / a solves lgamma(1 + 2 a) - 2 lgamma(1 + a) = s^2, where s is _spread. These
# polynomials in s / (s + 4) interpolate a / s and lgamma(1 + a) at Chebyshev's nodes, to within
# 2e-13. As plain arithmetic they have derivatives, and the same bits on every processor.
_INVERSE_SHAPE = (
    *(0.7796968012336883, 1.777002456499186, 3.1692882644674873, 3.7194082443653045),
    *(2.2469428220776626, 0.3361774989181538, 4.148242719920735, 13.046120456798652),
    *(16.771655414445057, -161.3356199759278, 734.6808965512458, -3834.333576052756),
    *(15754.86688544677, -40356.98480417793, 58738.90069256224, -29594.91063562623),
    *(-51290.98119812449, 110374.99938456409, -86391.87520512371, 26308.58516453726),
)
_LOG_MEAN = (
    *(-9.785995878028096e-14, -1.8002128300014653, 2.096932496273595, 27.08982611332526),
    *(87.73911054874472, 166.8414307534414, 208.49932019181745, 215.974436158411),
    *(231.00464961937425, 1707.7673047354097, -6318.610118699053, 38421.28447482947),
    *(-163382.4113121046, 501410.2161467166, -1088196.7781423328, 1730194.8372170322),
    *(-2022404.1871595392, 1710834.2818333928, -957273.3513572034, 275050.27963163785),
)


def _spread(mean: str, sd: str) -> str:
    return f"sqrt(log1p({sd} / {mean} * abs({sd} / {mean})))"


def _polynomial(coefficients: Sequence[float], variable: str) -> str:
    return f" + {variable} * ".join(f"({one!r}" for one in coefficients) + ")" * len(coefficients)


def gamma(mean: str, sd: str) -> tuple[str, str]:
    return f"{mean} / {sd} * abs({mean} / {sd})", f"abs({sd} / {mean}) * {sd}"


def log_normal(mean: str, sd: str) -> tuple[str, str]:
    return f"log({mean}) - {_spread(mean, sd)} ** 2 / 2", _spread(mean, sd)


def weibull(mean: str, sd: str) -> tuple[str, str]:
    spread = _spread(mean, sd)
    variable = f"(1 / (1 + 4 / {spread}))"
    unless_too_wide = f"0 * sqrt({WIDEST_WEIBULL} - {sd} / {mean})"
    return (
        f"1 / ({spread} * {_polynomial(_INVERSE_SHAPE, variable)}) + {unless_too_wide}",
        f"{mean} / exp({_polynomial(_LOG_MEAN, variable)})",
    )
