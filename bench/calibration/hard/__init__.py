"""The group "hard": expectations and spectra that closed moments and short series do not reach."""

from __future__ import annotations

from ..case import Family
from . import boundaries, forcing, landscapes, plane, scales, spectra

FAMILIES: dict[str, Family] = {
    "ripples": scales.ripples,
    "narrow-observable": scales.narrow_observable,
    "odd-units": scales.odd_units,
    "far-tail": scales.far_tail,
    "weak-noise-path": scales.weak_noise,
    "pulse": forcing.pulse,
    "periodic-forcing": forcing.periodic,
    "switch": forcing.switch,
    "moving-mean": forcing.moving_mean,
    "kinks": landscapes.kinks,
    "barrier": landscapes.barrier,
    "stationary-1d": landscapes.stationary,
    "square-root": boundaries.square_root,
    "bessel": boundaries.bessel,
    "allele": boundaries.allele,
    "fast-rotation": plane.fast_rotation,
    "correlated": plane.correlated,
    "one-noise": plane.one_noise,
    "warped-2d": plane.warped,
    "stationary-2d": plane.stationary,
    "warped-3d": plane.warped_space,
    "spectrum-1d": spectra.one_variable,
    "spectrum-2d": spectra.two_variables,
}
