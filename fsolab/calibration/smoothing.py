"""Least squares that chooses its number of terms, by how well the other dwells predict each one."""

from collections.abc import Mapping, Sequence

import numpy as np

from fsolab.base.arrays import Floats

_RIDGE = 1e-9  # lets two families share a constant term
_SPARE = 0.6  # the most terms for each dwell
_SURE, _LIKELY = 3.0, 1.0  # standard errors that a first term needs, and each one after it
_WORTH = 0.01


class Smoother:
    """Fits (K, B, C) values. Each of the B series has its own weights; all use the same terms,
    as (K, terms), or terms of the same kind, as (K, B, terms).

    Terms come in families, each ordered from simple to intricate, of which the first few are used.

    Attributes:
        used: the number of terms of each family.
        excess: the variance that neither the terms nor the noise explain.
    """

    def __init__(self, sizes: Mapping[str, Sequence[int]], floor: float) -> None:
        """`sizes` are the counts that each family may take. Misfits under `floor` do not matter."""
        self._sizes, self._floor = sizes, floor
        self.used = dict.fromkeys(sizes, 0)
        self.excess = np.inf
        self.series: dict[str, Floats] = {}

    @property
    def known_excess(self) -> float:
        """`excess`, or zero before the first fit."""
        return self.excess if self.excess < np.inf else 0.0

    def fit(self, terms: Mapping[str, Floats], values: Floats, variance: Floats) -> None:
        self.values, self.variance = values, variance
        if self.excess == np.inf:
            self.excess = _excess(values, variance)
        for _ in range(3):
            before = dict(self.used)
            for name in self._sizes:
                self._choose(terms, name)
            if self.used == before:
                break
        design = self.design(terms, self.used)
        solution = self.solve(design)[0]
        parts = np.split(solution, np.cumsum(list(self.used.values()))[:-1], axis=1)
        self.series = dict(zip(self.used, parts, strict=True))

    def predict(self, terms: Mapping[str, Floats]) -> Floats | float:
        """What the families that are given contribute."""
        return sum(
            (_by_series(terms[name])[..., : series.shape[1]] @ series).swapaxes(0, 1)
            for name, series in self.series.items()
            if name in terms
        )

    def leave_out(self, patterns: Floats, names: Sequence[str]) -> None:
        """Remove from the series whatever varies over them as these (B, n) patterns do."""
        projector = patterns @ np.linalg.pinv(patterns)
        for name in names:
            self.series[name] -= np.tensordot(projector, self.series[name], 1)

    @staticmethod
    def design(terms: Mapping[str, Floats], used: Mapping[str, int]) -> Floats:
        parts = [_by_series(terms[name])[..., :count] for name, count in used.items()]
        series = max(len(part) for part in parts)
        return np.dstack([np.broadcast_to(part, (series, *part.shape[1:])) for part in parts])

    def solve(self, design: Floats) -> tuple[Floats, Floats]:
        """The (B, terms, C) coefficients of the values last fitted, and their covariance."""
        basis, scale, factor = self._orthonormal(design)
        weighted = (self.values * scale[..., None]).swapaxes(0, 1)
        return factor @ basis.swapaxes(1, 2) @ weighted, factor @ factor.swapaxes(1, 2)

    def _orthonormal(self, design: Floats) -> tuple[Floats, Floats, Floats]:
        scale = (self.variance + self.excess + (0.01 * self._floor) ** 2) ** -0.5
        weighted = scale.T[..., None] * design
        normal = weighted.swapaxes(1, 2) @ weighted
        normal += _RIDGE * np.sum(scale**2, axis=0)[:, None, None] * np.eye(design.shape[2])
        factor = np.linalg.inv(np.linalg.cholesky(normal)).swapaxes(1, 2)
        return weighted @ factor, scale, factor

    def _choose(self, terms: Mapping[str, Floats], name: str) -> None:
        """With this family's terms last, one factorisation serves every count of them."""
        others = {other: count for other, count in self.used.items() if other != name}
        first = sum(others.values())
        counts = [0, *(n for n in self._sizes[name] if 0 < n <= _SPARE * len(self.values) - first)]
        basis, scale, _ = self._orthonormal(self.design(terms, others | {name: counts[-1]}))
        weighted = (self.values * scale[..., None]).swapaxes(0, 1)
        along, misses = basis.swapaxes(1, 2) @ weighted, []
        for count in counts:
            part = basis[..., : first + count]
            free = np.maximum(1 - np.sum(part**2, axis=2, keepdims=True), 1e-6)
            left_out = (weighted - part @ along[:, : first + count]) / free
            misses.append(left_out.swapaxes(0, 1) / scale[..., None])

        excesses = [_excess(miss, self.variance) for miss in misses]
        spread = self.variance[..., None] + min(excesses) + self._floor**2
        # A corner of the sweep is an extrapolation when it is left out. It must not decide alone.
        losses = np.array([np.log1p(miss**2 / (4 * spread)).mean(axis=(1, 2)) for miss in misses])
        behind = losses - losses[losses.mean(axis=1).argmin()]
        allowed = np.where(counts, _LIKELY, _SURE) * behind.std(axis=1) / np.sqrt(len(spread))
        chosen = int(np.argmax(behind.mean(axis=1) <= allowed + _WORTH))
        self.used[name], self.excess = counts[chosen], excesses[chosen]


def _by_series(terms: Floats) -> Floats:
    return terms[None] if terms.ndim == 2 else terms.swapaxes(0, 1)


def _excess(misses: Floats, variance: Floats) -> float:
    """The variance to add so that the misses have their expected size, a few wild ones aside."""
    squares, variance = misses**2, variance[..., None]
    excess = float(np.median(squares)) / 0.455
    for _ in range(5):
        total = variance + excess + 1e-30
        weight = (total.min() / total) ** 2
        excess = max(
            float(np.mean(weight * (np.minimum(squares, 9 * total) - variance)) / weight.mean()),
            0.0,
        )
    return excess
