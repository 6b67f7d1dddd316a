"""The scale and the turn of a 2 × 2 matrix, such as an actuator's or a head's."""

import numpy as np

from fsolab.base.arrays import Floats


def size(matrix: Floats) -> float:
    """Of a (2, 2) matrix, or of its four entries."""
    return float(np.sqrt(abs(np.linalg.det(matrix.reshape(2, 2)))))


def turn(matrix: Floats) -> Floats:
    """The angle of (..., 2, 2) matrices, anticlockwise."""
    across = matrix[..., 1, 0] - matrix[..., 0, 1]
    return np.asarray(np.arctan2(across, matrix[..., 0, 0] + matrix[..., 1, 1]))


def rotation(matrix: Floats) -> Floats:
    """The nearest rotation or reflection."""
    left, _, right = np.linalg.svd(matrix)
    return np.asarray(left @ right)


def scale_and_turn(matrix: Floats) -> tuple[float, float]:
    """Its size, and its turn in degrees once any mirroring of y is undone."""
    matrix = matrix.reshape(2, 2)
    return size(matrix), float(np.degrees(turn(matrix * [1, np.sign(np.linalg.det(matrix))])))
