"""Optimal truncation (Fritz, Garcia-Escudero and Mayo-Iscar), which imposes both bounds."""

import numpy as np

from parsimony.contract import Array, subroutine


@subroutine
def truncate(values: Array, weights: Array, ratio: float) -> None:
    """Clip `values` (n,) in place to the [m, ratio m] that minimises sum w (log t + v / t).

    With t = clip(v, m, ratio m), the derivative in m has the sign of
    sum w ((m - v)+ - (v / ratio - m)+), which rises with m and is linear between the 2n
    points v and v / ratio. So bracket its root between two of them and solve.
    """
    n = len(values)
    least, most = np.inf, 0.0
    for i in range(n):
        least = min(least, values[i])
        most = max(most, values[i])
    if ratio == np.inf or most <= ratio * least:
        return
    low, high = least, most / ratio
    for candidate in range(2 * n):
        m = values[candidate] if candidate < n else values[candidate - n] / ratio
        if low < m < high:
            slope = 0.0
            for i in range(n):
                slope += weights[i] * (max(m - values[i], 0.0) - max(values[i] / ratio - m, 0.0))
            if slope < 0:
                low = m
            else:
                high = m
    inside = (low + high) / 2
    total, weight = 0.0, 0.0
    for i in range(n):
        if values[i] <= inside or values[i] / ratio >= inside:
            total += weights[i] * (values[i] if values[i] <= inside else values[i] / ratio)
            weight += weights[i]
    m = total / weight
    for i in range(n):
        values[i] = min(max(values[i], m), ratio * m)
