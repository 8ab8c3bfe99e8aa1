"""The RMS errors of a fitted mixture, for each series and kind of measurement, and its outliers."""

import math
from collections.abc import Iterator, Sequence
from statistics import mean

import numpy as np
from scipy.special import logit

from gaopt._core.reporting import SeriesRms
from gaopt._core.types import Array
from gaopt._fluids.fit.checks import match_ends
from gaopt._fluids.isolines import find_isolines
from gaopt._fluids.measurements import DEW_POINT, ENTHALPY, GAMMA_INFINITE, SOLID_SOLUBILITY, VLE, FluidPoint
from gaopt._fluids.mixture import Mixture

#: Among at least this many rows, an outlier's error in ln P exceeds both this multiple of any other and this value.
_MIN_OUTLIER_ROW_COUNT, _OUTLIER_RATIO, _MIN_OUTLIER_ERROR = 8, 4.0, 0.05


def compute_rms(mixture: Mixture, points: Sequence[FluidPoint]) -> list[SeriesRms]:
    """Return the RMS errors of each series and quantity in `points`."""
    isobaric_ids: set[int] = set()
    for isoline in find_isolines(points):
        if isoline.is_isobar:
            isobaric_ids.update(map(id, isoline.points))
    groups: dict[tuple[str, str], list[FluidPoint]] = {}
    for point in points:
        groups.setdefault((point.series, point.quantity), []).append(point)
    results = []
    for (series, _), rows in groups.items():
        is_isobaric = isobaric_ids.issuperset(map(id, rows))
        for name, unit, errors in _compute_errors(mixture, rows, is_isobaric):
            if len(errors):
                results.append(SeriesRms(series, name, len(errors), float(np.sqrt(np.mean(errors**2))), unit))
    return results


def _compute_errors(
    mixture: Mixture, rows: Sequence[FluidPoint], is_isobaric: bool
) -> Iterator[tuple[str, str, Array]]:
    """Yield the name, unit and values of each kind of error of `rows`, which have the same quantity.

    P and y1 are calculated at each row's T and x1. If `is_isobaric`, T and y1 are calculated at its P and x1.
    """
    quantity = rows[0].quantity
    x, t, p, y, h = np.array([(r.x1, r.temperature, r.pressure, r.y1, r.value) for r in rows], dtype=float).T
    if rows[0].has_vapour:
        bubble = mixture.bubble_pressure(x, t, one_liquid=quantity == VLE)
        yield "pressure", "Pa", bubble.pressure - p
        if is_isobaric:
            bubble = mixture.bubble_temperature(x, p, one_liquid=quantity == VLE)
            yield "temperature", "K", bubble.temperature - t
        yield "y1", "mole fraction", (bubble.y1 - y)[~np.isnan(y)]
    elif quantity == DEW_POINT:
        yield "dew pressure", "Pa", mixture.dew_pressure(x, t).pressure - p
        if is_isobaric:
            yield "dew temperature", "K", mixture.dew_temperature(x, p).temperature - t
    elif quantity == GAMMA_INFINITE:
        yield quantity, "ln(gamma)", np.log(np.choose(x.astype(int), mixture.activity_coefficients(x, t)) / h)
    elif quantity == SOLID_SOLUBILITY:
        log_errors = np.empty(len(rows))
        indices = np.array([row.component_index or 0 for row in rows])
        for index in set(indices.tolist()):
            is_solid = indices == index
            # A row just above the melting point is compared with the pure liquid.
            calculated = np.nan_to_num(mixture.solid_solubility(mixture.components[index].name, t[is_solid]), nan=1)
            log_errors[is_solid] = np.log(calculated / abs(index - x[is_solid]))
        yield quantity, "ln(x)", log_errors
    elif quantity == ENTHALPY:
        yield ENTHALPY, "J/mol", mixture.excess_enthalpy(x, t) - h
    else:
        # A row at whose T the fit has one liquid is a conflict, and has no error in x1.
        squares, log_squares = [], []
        for row in rows:
            if ends := match_ends(row, mixture.liquid_splits(row.temperature)):
                squares.append(mean((end.calculated - end.measured) ** 2 for end in ends))
                log_squares.append(np.mean(np.diff(logit(ends)) ** 2))
        yield quantity, "mole fraction", np.sqrt(squares or [math.inf])
        yield "solubility", "ln(x1/x2)", np.sqrt(log_squares or [math.inf])


def find_outliers(mixture: Mixture, points: Sequence[FluidPoint]) -> Iterator[str]:
    """Yield a warning for a bubble pressure that deviates far more than all others, as a typing error does."""
    rows = [point for point in points if point.quantity == VLE]
    if len(rows) < _MIN_OUTLIER_ROW_COUNT:
        return
    x, t, p = np.array([(row.x1, row.temperature, row.pressure) for row in rows]).T
    calculated = mixture.bubble_pressure(x, t, one_liquid=True).pressure
    errors = np.abs(np.log(calculated / p))
    second, worst = np.argsort(errors)[-2:]
    if errors[worst] > max(_OUTLIER_RATIO * errors[second], _MIN_OUTLIER_ERROR):
        yield (
            f"{rows[worst].file}, line {rows[worst].line}: the row has {p[worst] / 1e3:.4g} kPa and the fit "
            f"{calculated[worst] / 1e3:.4g} kPa, a far larger deviation than any other. It may bias the fit."
        )
