"""One least-squares fit of the mean outputs of every dwell.

It works in the bench file's units and trusts no absolute angle. With u and v the commands of the
mirror and the stage in spot angles, and p a lens's place in beam radii, output j of lens i is

    gain_ij · exp(2·p_i·t + c) · h_j(s + boresight_i) + dark_ij
    s = tilt·A·u + S·v,    t = walk·A·u,    c = −width·|t|² − 2·centre·t

where h is the spot's share on the quadrants. In each dwell s, t and c also wander, and each lens
fades. The sizes of all these are estimated with the fit, so its uncertainties include them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erf, erfinv

from fsolab.base.arrays import Bools, Floats
from fsolab.base.progress import Progress
from fsolab.bench.wiring import Wiring
from fsolab.calibration.refusal import Refusal
from fsolab.physics.response import MODES

# The parameters that all lenses share. Each dwell's wander of s, t and c follows them.
MIRROR, STAGE, CENTRE = slice(0, 4), slice(4, 8), slice(8, 10)
TILT, WALK, LOG_WIDTH, GAP, SHARED = range(10, 15)

_PINNED = 1e-7  # the prior spread of a parameter that is held
_KINDS = np.array([0, 0, 1, 1, 2])  # which of s, t and c each of a dwell's five wanders is
_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Data:
    """K dwells of N lenses.

    Attributes:
        outputs, variance: (K, N, outputs) mean volts above dark, and the variance of their noise.
        valid: (K, N) false where a lens saturated.
        dark_error: (N, outputs) standard error of the dark levels.
        walk: t for a mirror command of one spot angle, by the bench file.
        edge: half the detector's side, in spot radii.
        lateral: the heads' ratios are linear in the spot's position.
    """

    mirror: Floats
    stage: Floats
    outputs: Floats
    variance: Floats
    valid: Bools
    dark_error: Floats
    place: Floats
    wiring: Wiring
    walk: float
    edge: float
    lateral: bool

    def power(self, outputs: Floats) -> Floats:
        return np.asarray(self.wiring.quadrants(outputs).sum(axis=-1))


def _quadrants(x: Floats, y: Floats) -> Floats:
    return np.asarray(x[:, :, 0, [0, 1, 1, 0]] * y[:, :, 1, [0, 0, 1, 1]])


class Fit:
    """Gauss-Newton steps, with each lens's own parameters eliminated: the cost is linear in N.

    Attributes:
        shared, covariance: the shared parameters and then the wander, and the former's covariance.
        own, own_error: (N, ·) log gains, dark corrections and boresights, with standard errors.
        shape: rms misfit between the outputs of a lens, beyond noise, as a share of its power.
        fading: the same for the power of a lens.
        misfit: (N,) each lens's rms residual, in standard deviations and as a share of its power.
    """

    def __init__(self, data: Data, level: bool) -> None:
        """With `level`, all outputs of a head have the same gain."""
        self.data = data
        dwells, lenses, width = data.outputs.shape
        self.shared = np.zeros(SHARED + 5 * dwells)
        self.own = np.zeros((lenses, 2 * width + 2))
        self.shape, self.fading, self._wander = 0.03, 0.1, np.full(3, 0.05)
        self._guess()
        self._mean = self.shared.copy()
        self._spread = np.full(SHARED, 10.0)
        self._spread[[WALK, LOG_WIDTH, GAP]] = 10 * data.walk, 0.7, 0.1
        self._spread[CENTRE] = 1.0
        moves = data.mirror.any() or data.stage.any()
        if not data.mirror.any():
            self._spread[[*range(4), 8, 9, TILT, WALK, LOG_WIDTH]] = _PINNED
        if data.lateral or not moves:
            self._spread[GAP] = _PINNED
        # Without a sweep, a lopsided head could be either; it is put down to its boresight.
        alike = (np.eye(width) - 1 / width) / (1e-5 if level else 0.3 if moves else 0.02) ** 2
        self._own_prior = np.zeros((lenses, 2 * width + 2, 2 * width + 2))
        self._own_prior[:, :width, :width] = alike
        rest = np.arange(width, 2 * width + 2)
        self._own_prior[:, rest, rest] = (
            np.column_stack([data.dark_error, np.ones((lenses, 2))]) ** -2
        )

    def pin(self, index: int | slice) -> None:
        """Hold shared parameters at zero."""
        self.shared[index] = self._mean[index] = 0.0
        self._spread[index] = _PINNED

    @property
    def wander(self) -> Floats:
        """(K, 5) departures of s, t and c from what the commands explain."""
        return self.shared[SHARED:].reshape(-1, 5)

    def solve(self, progress: Progress) -> None:
        for turn in range(_ROUNDS):
            progress(turn / _ROUNDS)
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                try:
                    change = self._step()
                except (FloatingPointError, np.linalg.LinAlgError):
                    raise Refusal(
                        "The model cannot be fitted to the sweeps. Check the bench file's optics "
                        "and wiring, and that the spots lie on the detectors."
                    ) from None
            if self.shared[GAP] < 0 and change < 1 and self._spread[GAP] > _PINNED:
                self.pin(GAP)
            elif change < 0.1:
                return

    def steady(self, power: Floats, stray: Floats, progress: Progress) -> None:
        """Fit again, without each dwell's drift of log power and its volts of stray light."""
        data = self.data
        outputs = data.outputs - stray[:, None, None] * data.wiring.head_outputs(np.ones(4))
        self.data = replace(data, outputs=outputs * np.exp(-power)[:, None, None])
        self.solve(progress)

    def shares(self, s: Floats) -> Floats:
        """(M, N, 4) h for (M, 2) s."""
        half = self._halves(s, self.shared[GAP])[0]
        return _quadrants(half, half)

    def beam(self, u: Floats) -> Floats:
        """(M, N) 2·p·t + c for (M, 2) commands."""
        x = self.shared
        t = x[WALK] * u @ x[MIRROR].reshape(2, 2).T
        c = -np.exp(x[LOG_WIDTH]) * np.sum(t * t, axis=1) - 2 * t @ x[CENTRE]
        return np.asarray(2 * t @ self.data.place.T + c[:, None])

    def _halves(self, s: Floats, gap: float) -> tuple[Floats, Floats, Floats]:
        """(M, N, axis, side) shares of the spot, and their derivatives by s and by the gap."""
        spot = (s[:, None] + self.own[:, -2:])[..., None] * [1, -1]
        if self.data.lateral:
            slope = np.ones_like(spot) / np.sqrt(np.pi)
            return 0.5 + slope * spot, slope * [1, -1], 0 * spot
        inner, outer = gap / 2 - spot, self.data.edge - spot
        by_gap = -np.exp(-(inner**2)) / np.sqrt(4 * np.pi)
        by_spot = (-2 * by_gap - np.exp(-(outer**2)) / np.sqrt(np.pi)) * [1, -1]
        return (erf(outer) - erf(inner)) / 2, by_spot, by_gap

    def states(self) -> tuple[Floats, Floats]:
        """(K, 6) s, t, c and the gap in each dwell, and their derivatives by `shared`."""
        data, x, wander = self.data, self.shared, self.wander
        aim = data.mirror @ x[MIRROR].reshape(2, 2).T
        # A gap makes the quadrants more sensitive. Unless the wander is counted in units that
        # allow for that, the fit widens the gap just to make the wander look small.
        unit = np.exp(-x[GAP] / np.sqrt(np.pi))
        s = x[TILT] * aim + data.stage @ x[STAGE].reshape(2, 2).T + unit * wander[:, :2]
        t = x[WALK] * aim + wander[:, 2:4]
        spill = np.exp(x[LOG_WIDTH]) * np.sum(t * t, axis=1)
        c = wander[:, 4] - spill - 2 * t @ x[CENTRE]
        chain = np.zeros((len(s), 6, len(x)))
        chain[:, :5, SHARED:] = np.eye(wander.size).reshape(len(s), 5, -1)
        chain[:, :2] *= unit
        chain[:, :2, GAP] = -unit * wander[:, :2] / np.sqrt(np.pi)
        for axis in range(2):
            chain[:, axis, 2 * axis : 2 * axis + 2] = x[TILT] * data.mirror
            chain[:, axis, 4 + 2 * axis : 6 + 2 * axis] = data.stage
            chain[:, 2 + axis, 2 * axis : 2 * axis + 2] = x[WALK] * data.mirror
        chain[:, :2, TILT] = chain[:, 2:4, WALK] = aim
        by_t = -2 * (np.exp(x[LOG_WIDTH]) * t + x[CENTRE])
        chain[:, 4] += np.einsum("ka,kap->kp", by_t, chain[:, 2:4])
        chain[:, 4, LOG_WIDTH], chain[:, 4, CENTRE], chain[:, 5, GAP] = -spill, -2 * t, 1.0
        return np.column_stack([s, t, c, np.full(len(s), x[GAP])]), chain

    def _predict(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """The (K, N, outputs) light, and its derivatives by the states and by `own`."""
        data, width = self.data, self.data.outputs.shape[2]
        half, by_spot, by_gap = self._halves(states[:, :2], states[0, 5])
        level = 2 * states[:, 2:4] @ data.place.T + states[:, 4:5]
        scale = np.exp(level[..., None] + self.own[:, :width])

        def outputs(x: Floats, y: Floats) -> Floats:
            return np.asarray(scale * data.wiring.head_outputs(_quadrants(x, y)))

        light = outputs(half, half)
        turn = np.stack([outputs(by_spot, half), outputs(half, by_spot)], axis=-1)
        walk = 2 * light[..., None] * data.place[:, None, :]
        gap = outputs(by_gap, half) + outputs(half, by_gap)
        each = np.broadcast_to(np.eye(width), (*light.shape, width))
        return (
            light,
            np.concatenate([turn, walk, light[..., None], gap[..., None]], axis=-1),
            np.concatenate([each * light[..., None], each, turn], axis=-1),
        )

    def _step(self) -> float:
        """Take one step, and return its size in standard deviations."""
        data, (dwells, lenses, width) = self.data, self.data.outputs.shape
        states, chain = self.states()
        light, by_state, by_own = self._predict(states)
        residual = data.outputs - light - self.own[:, width:-2]
        power = np.abs(data.power(light)) + 1e-30

        # Fading scales the outputs of a lens together, so it is whitened along one direction.
        weight = (data.variance + (self.shape * power[..., None]) ** 2) ** -0.5
        length = np.linalg.norm(weight * light, axis=2, keepdims=True) + 1e-30
        along = weight * light / length
        rows = np.concatenate([by_state, by_own, residual[..., None]], axis=-1)
        rows *= (weight * data.valid[..., None])[..., None]
        shrink = 1 - 1 / np.hypot(1, self.fading * length)
        rows -= (shrink * along)[..., None] * (along[:, :, None, :] @ rows)
        products = rows.swapaxes(2, 3) @ rows

        precision = np.append(self._spread, np.tile(self._wander[_KINDS], dwells)) ** -2
        by_dwell, by_lens = products.sum(axis=1), products.sum(axis=0)
        flat = chain.reshape(6 * dwells, -1)
        normal = flat.T @ (by_dwell[:, :6, :6] @ chain).reshape(flat.shape) + np.diag(precision)
        right = flat.T @ by_dwell[:, :6, -1].ravel() - precision * (self.shared - self._mean)
        # A's size is already in `tilt` and `walk`, so it keeps the size that it started with.
        normal[MIRROR, MIRROR] += np.outer(self._mean[MIRROR], self._mean[MIRROR]) / _PINNED**1.5
        inverse = np.linalg.inv(
            by_lens[:, 6:-1, 6:-1] + self._own_prior + 1e-9 * np.eye(2 * width + 2)
        )
        own_right = by_lens[:, 6:-1, -1:] - self._own_prior @ self.own[..., None]
        cross = products[:, :, 6:-1, :6].transpose(1, 2, 0, 3).reshape(-1, 6 * dwells) @ flat
        gain = inverse @ cross.reshape(lenses, -1, len(right))
        normal -= cross.T @ gain.reshape(cross.shape)
        right -= gain.reshape(cross.shape).T @ own_right.ravel()
        size = np.sqrt(np.diag(normal))
        covariance = np.linalg.inv(normal / np.outer(size, size)) / np.outer(size, size)
        step = covariance @ right
        step[:SHARED] *= self._spread > _PINNED
        own_step = (inverse @ own_right)[..., 0] - gain @ step

        damping = max(
            1.0,
            2 * np.abs(own_step).max(),
            2 * np.abs(chain @ step).max(),
            2 * abs(step[LOG_WIDTH]),
        )
        self.shared += step / damping
        self.shared[GAP] = min(self.shared[GAP], 0.9)
        self.own += own_step / damping
        self.covariance = covariance[:SHARED, :SHARED]
        carried = np.sum(
            (gain.reshape(cross.shape) @ covariance).reshape(gain.shape) * gain, axis=2
        )
        self.own_error = np.sqrt(np.einsum("naa->na", inverse) + carried)

        cells = np.maximum(data.valid.sum(axis=0), 1)
        squares = np.sum(residual**2 * data.valid[..., None], axis=(0, 2))
        relative = squares / np.sum(power**2, axis=0)
        self.misfit = np.sqrt(by_lens[:, -1, -1] / (cells * width)), np.sqrt(relative)
        taken = by_state @ (chain @ step)[:, None, :, None] + by_own @ own_step[..., None]
        residual -= taken[..., 0] / damping
        change = self._rescale(
            weight * residual, along, length[..., 0], weight * power[..., None], np.diag(covariance)
        )
        return max(change, float(np.max(np.abs(step) / np.sqrt(np.diag(covariance)))))

    def _rescale(
        self, residual: Floats, along: Floats, length: Floats, share: Floats, variance: Floats
    ) -> float:
        """Re-estimate the sizes of misfit, fading and wander. Return the relative change."""
        valid, (dwells, lenses, width) = self.data.valid, residual.shape
        before = np.array([self.shape, self.fading])
        common = np.sum(residual * along, axis=2)
        free = 1 - (variance[SHARED:].reshape(-1, 5) / self._wander[_KINDS] ** 2).clip(0, 1)
        used = free.mean(axis=0)

        def updated(size: float, excess: Floats, slope: Floats, total: Floats) -> float:
            # One scoring step for each lens; their median ignores a faulty one.
            weight = valid * slope / total**2
            each = np.sum(weight * excess, axis=0) / (np.sum(weight * slope, axis=0) + 1e-30)
            return float(np.sqrt(np.clip(size**2 + np.median(each), max(size / 10, 1e-5) ** 2, 1)))

        left = max(1 - used[:2].sum() / (lenses * (width - 1)) - 2 / dwells, 0.2)
        across = (np.sum(residual**2, axis=2) - common**2) / left
        slope = np.sum(share**2 * (1 - along**2), axis=2)
        self.shape = updated(self.shape, across - (width - 1), slope, np.ones_like(slope))
        left = max(1 - used[2:].sum() / lenses - 1 / dwells, 0.2)
        total = 1 + (self.fading * length) ** 2
        self.fading = updated(self.fading, common**2 / left - total, length**2, total)
        squares = np.bincount(_KINDS, np.sum(self.wander**2, axis=0))
        self._wander = np.sqrt(squares / (np.bincount(_KINDS, free.sum(axis=0)) + 1e-9)).clip(
            1e-5, 1
        )
        return float(np.max(np.abs([self.shape, self.fading] - before) / (before + 1e-4)))

    def _guess(self) -> None:
        """Start from the imbalance ratios, and a plane through the log powers."""
        data, x = self.data, self.shared
        quadrants = data.wiring.quadrants(data.outputs)
        power = quadrants.sum(axis=2)
        power = np.maximum(power, 1e-3 * np.abs(power).max(axis=0))
        imbalance = quadrants @ MODES[1:3].T
        spots = erfinv((imbalance / power[..., None]).clip(-0.98, 0.98))
        spot = np.einsum("kn,kna->ka", power / power.sum(axis=1)[:, None], spots)
        design = np.column_stack([data.mirror, data.stage, np.ones(len(spot))])
        slopes = np.linalg.lstsq(design, spot)[0]
        tilt, x[STAGE] = slopes[:2].T, slopes[2:4].T.ravel()
        self.own[:, -2:] = np.median(spots - (design[:, :4] @ slopes[:4])[:, None], axis=0)

        place = data.place - data.place.mean(axis=0)
        walk = np.linalg.lstsq(
            2 * place, np.linalg.lstsq(design, np.log(power))[0][:2].T, rcond=1e-3
        )[0]
        best = max(tilt, walk * place.std(), key=lambda matrix: abs(np.linalg.det(matrix)))
        size = np.sqrt(abs(np.linalg.det(best)))
        aim = best / size if size > 1e-3 else np.eye(2)
        aim = aim * (-1 if best is tilt and np.sum(aim * walk) < -0.2 * data.walk else 1)
        x[MIRROR], x[TILT], x[WALK] = aim.ravel(), np.sum(tilt * aim) / np.sum(aim**2), data.walk
        if abs(np.linalg.det(walk)) > (0.05 * data.walk) ** 2:
            x[WALK] = np.sum(walk * aim) / np.sum(aim**2)
        expected = data.power(self._predict(self.states()[0])[0])
        gains = np.log(power.sum(axis=0) / expected.sum(axis=0))
        self.own[:, : data.outputs.shape[2]] = gains[:, None]
