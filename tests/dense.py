"""Plain dense implementations to test against. They share no code with the package."""

import numpy as np
from scipy.interpolate import BSpline


def basis(x, low, high, size, degree=3):
    step = (high - low) / (size - degree)
    knots = low + step * np.arange(-degree, size + 1)
    return BSpline.design_matrix(np.asarray(x, float), knots, degree, extrapolate=True).toarray()


def roughness(size, order=2):
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


def tensor_penalty(sizes, rho):
    first = np.kron(roughness(sizes[0]), np.eye(sizes[1]))
    return rho[0] * first + rho[1] * np.kron(np.eye(sizes[0]), roughness(sizes[1]))


def middles(edges):
    return (np.asarray(edges)[1:] + np.asarray(edges)[:-1]) / 2


def tensor_design(u_edges, s_edges, sizes):
    return np.kron(*(basis(middles(e), e[0], e[-1], c) for e, c in zip((u_edges, s_edges), sizes)))


def fit(y, design, exposure, penalty, composition=None, tolerance=1e-10):
    """Penalized IWLS: the parameters, their covariance, the edf and the means."""
    total = np.eye(len(y)) if composition is None else composition
    level = np.log(y.sum() / (total @ exposure).sum())
    params = np.linalg.lstsq(design.T @ design + penalty, design.sum(0) * level, rcond=None)[0]
    for _ in range(3000):
        fine = exposure * np.exp(design @ params)
        mean, slopes = (fine, design) if composition is None else (total @ fine, None)
        if slopes is None:
            slopes = (total * fine) @ design / mean[:, None]
        information = slopes.T @ (slopes * mean[:, None])
        step = np.linalg.solve(information + penalty, slopes.T @ (y - mean) - penalty @ params)
        params = params + step / max(1, np.abs(step).max())
        if np.abs(step).max() < tolerance:
            covariance = np.linalg.inv(information + penalty)
            return params, covariance, np.diag(covariance @ information), mean
    raise AssertionError("The dense fit did not converge.")


def split(u, entry, exit_, event, u_edges, s_edges):
    """Records cut at the edges: each piece's record, bin of u, bin of s, event and exposure."""
    overlap = np.minimum(exit_[:, None], s_edges[1:]) - np.maximum(entry[:, None], s_edges[:-1])
    record, k = np.nonzero(overlap > 1e-12)
    j = np.minimum(np.searchsorted(u_edges, u[record], "right") - 1, len(u_edges) - 2)
    y = event[record] * (exit_[record] <= s_edges[k + 1] + 1e-12)
    return record, j, k, y.astype(float), overlap[record, k]
