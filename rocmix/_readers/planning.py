"""The power and size of a planned reader study, from a pilot's variance components."""

from __future__ import annotations

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from .._checks import warn
from .analysis import Components, rejection_probability

FEWEST_CASES = 4  # two of each class, for a variance
FEW_CASES = 30  # under it, an accuracy is far from normal and its variance far from 1 / cases
_MOST_CASES = 1_000_000


class Pilot(NamedTuple):
    """A study of two arms. `ReaderResult.power` explains the methods' arguments."""

    components: Components
    effects: tuple[str, str, float]  # the arguments of `Components.denominator`
    n_cases: float
    level: float

    def error(self, n_readers: int, n_cases: int) -> tuple[float, float]:
        """Return √(2 D / J), the planned difference's standard error, and D's df."""
        pilot = self.components
        planned = pilot.planned(n_readers, self.n_cases / n_cases)._replace(n_arms=2)
        readers, cases, case_df = self.effects
        denominator, df = planned.denominator(readers, cases, case_df * n_cases / self.n_cases)
        if readers == "random":  # no more for each reader than the pilot had
            df = min(df, pilot.denominator(*self.effects)[1] * (n_readers - 1) / pilot.reader_df)
        if not denominator > 0:
            raise ValueError("The two arms do not vary in this study, so it cannot plan another.")
        return float(np.sqrt(2 * denominator / n_readers)), df

    def power(self, n_readers: int, n_cases: int, difference: float, margin: float | None) -> float:
        error, df = self.error(n_readers, n_cases)
        tail = (1 - self.level) / 2
        if margin is not None:
            return rejection_probability((difference + margin) / error, df, tail)
        above = rejection_probability(difference / error, df, tail)
        below = rejection_probability(-difference / error, df, tail)
        return min(above + below, 1.0)

    def fewest_cases(
        self, n_readers: int, power: float, difference: float, margin: float | None
    ) -> int:
        if margin is None and difference == 0:
            raise ValueError(
                "No study can find a difference of 0. Give the least difference that matters, or "
                "a margin for non-inferiority."
            )
        if margin is not None and difference + margin <= 0:
            raise ValueError(
                f"With a difference of {difference:g}, the first arm is worse by the margin of "
                f"{margin:g} or more, so no study can show it to be non-inferior. The difference "
                "is the first arm's accuracy minus the second's."
            )

        def power_of(n_cases: int) -> float:
            return self.power(n_readers, n_cases, difference, margin)

        # The degrees of freedom fall as cases are added, so the power may too. Hence a grid first.
        too_few = FEWEST_CASES - 1
        best = 0.0
        for enough in np.geomspace(FEWEST_CASES, _MOST_CASES, 100).round().astype(int).tolist():
            best = max(best, power_of(enough))
            if best >= power:
                break
            too_few = enough
        else:
            raise ValueError(
                f"With {n_readers} readers the power is at most {best:.3f}, for any number of "
                f"cases up to {_MOST_CASES:,}. Plan for more readers, or for a larger "
                f"{'difference' if margin is None else 'margin'}."
            )
        n_cases = bisect_left(range(enough), power, lo=too_few + 1, key=power_of)
        if n_cases < FEW_CASES:
            warn(
                f"The formula gives only {n_cases} cases, and does not hold for so few. Plan for "
                f"at least {FEW_CASES}."
            )
        return n_cases
