"""The entry point that computes from data: extended dynamic mode decomposition."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._api.matrix import KoopmanMatrix
from .._language.tokens import shorten
from .._numerics.arrays import Floats
from .._numerics.linear import breakdown_as_error
from .._problem import arguments
from .._problem.basis import Basis
from .._problem.dictionary import Dictionary
from .._problem.monomials import Naming
from .._runtime.errors import LimitError, ModelError, warn
from .._runtime.memory import default_memory_limit
from . import snapshots
from .names import default_names, given_names
from .prior import blend, choose_weights
from .regression import Factors, Lifted, factorise
from .scatter import is_too_short, scatter
from .snapshots import Snapshots

_ILL_CONDITIONED = 1e8
# Times in a file are often rounded, so a step that is read from them is not exact.
_SAME_STEP = 1e-3
_ARRAYS_HELD = 24
_CAVEAT = (
    "Errors are one standard error, from sampling. They leave out what the dictionary misses, "
    "and noise in measuring the states."
)


def edmd(
    X: Any,
    Y: Any = None,
    degree: int | None = None,
    *,
    dictionary: Iterable[Any] | None = None,
    basis: Basis | None = None,
    origin: Any = None,
    lag: int | None = None,
    variables: Any = None,
    T: float | None = None,
    prior: KoopmanMatrix | None = None,
    weight: float | None = None,
) -> KoopmanMatrix:
    """The Koopman matrix from data: the K that minimises the sum of |psi(y) - K @ psi(x)|^2.

    Its `errors` are standard errors, not bounds: about one entry in three is further than that
    from what endless data would give. They allow for noise that depends on the state, and for pairs
    that overlap along a trajectory. They leave out noise in measuring the states, and what the
    dictionary misses: unless it is closed, endless data give a projection that depends on where
    the data lie, not the elements of `matrix`.

    Parameters
    ----------
    X, Y
        Independent snapshot pairs, each of shape (n, D). With Y left out, X holds trajectories: a
        (times, D) array, a (paths, times, D) array, a list of (times, D) arrays, or the result of
        `simulate`. Arrays are read in chunks, so they may be memory maps. A data frame is read
        as a CSV file is: a column t is the time, and a column path or trajectory parts the rows,
        unless their values show that they are states.
    degree, dictionary, basis, origin
        As for `matrix`. With a prior they may be left out.
    lag
        How many rows of a trajectory the step spans; 1 by default. No pair spans two trajectories.
    variables
        The names of the columns. By default those of the paths, the data frame or the prior; else
        x, y, z, or x1, x2, ... for more than three.
    T
        The time from x to y, which becomes the `horizon` of the result. It overrides the step of
        an index or of dates, but must agree with that of a column of times.
    prior
        A matrix from `matrix`, to be corrected by the data. Any number of pairs will then do. The
        errors do not take the prior on trust, so they are cautious where it is right.
    weight
        How many pairs the prior is worth. By default each row takes the weight that best predicts
        pairs left out of the fit.

    Warns
    -----
    KoopcoreWarning
        If the fit is ill-conditioned. An entry that the data leave open has an infinite error.

    Examples
    --------
    >>> x = 0.5 ** np.arange(10)
    >>> round(float(edmd(x, degree=2)["x^2", "x^2"]), 9)
    0.25

    References
    ----------
    Williams, Kevrekidis and Rowley, J. Nonlinear Sci. 25, 1307 (2015).
    """
    weight = _weight(prior, weight)
    variables = None if variables is None else given_names(variables)
    wanted = variables or (None if prior is None else prior._dictionary.naming.names)
    pairs = snapshots.read(X, Y, lag, wanted)
    naming = Naming(_names(pairs, variables, prior))
    centre = arguments.origin(naming.index, origin)
    if prior is None:
        functions = Dictionary.chosen(naming, degree, dictionary, centre, basis)
    else:
        functions = prior._dictionary
        _check_agreement(functions, degree, dictionary, basis, origin)
    horizon = _horizon(T, pairs, prior)
    data = Lifted(pairs, functions)
    _check_size(data, needs_enough=prior is None or weight == 0)

    notes = [f"Fitted to {pairs.count:,} pairs."]
    with np.errstate(all="ignore"), breakdown_as_error():
        factors = factorise(data)
        if prior is None or weight == 0:
            method = "edmd"
            values, errors = _data_alone(data, factors)
            if factors.condition > _ILL_CONDITIONED:
                warn(_conditioning(factors))
        else:
            method = "edmd with prior"
            weights = np.full(data.size, weight or 0.0)
            if weight is None:
                weights = choose_weights(data, factors, prior.values)
            values, errors = blend(data, factors, prior.values, weights)
            notes[0] += f" The prior counts as {_worth(weights, functions)}."
    if not np.isfinite(values).all():
        raise ModelError("the fit overflows; rescale the data, or lower the degree")
    errors[np.isnan(errors)] = np.inf
    if (constant := functions.positions.get(())) is not None:
        values[constant], errors[constant] = np.arange(data.size) == constant, 0
    if is_too_short(pairs):
        warn(
            f"{pairs.count:,} pairs at lag {pairs.lag} overlap too much to measure their scatter, "
            "so the standard errors may be too small; use more data or a shorter lag"
        )
    return KoopmanMatrix(values, errors, method, horizon, functions, (*notes, _CAVEAT))


def _data_alone(data: Lifted, factors: Factors) -> tuple[Floats, Floats]:
    values = factors.solve(np.zeros((data.size, data.size)), 0.0)
    found = scatter(data, factors, values, 0.0)
    # A column is open if its function takes part in a combination that vanishes on the data.
    vanishing = factors.axes[:, factors.strengths == 0]
    found.errors[:, np.linalg.norm(vanishing, axis=1) > 1e-12] = np.inf
    return values + found.refinement if factors.is_mild else values, found.errors


def _conditioning(factors: Factors) -> str:
    if lost := np.count_nonzero(factors.strengths == 0):
        size = len(factors.strengths)
        cause = (
            f"only {size - lost} of the {size} functions are independent on these data, and the "
            "entries that they leave open have infinite errors"
        )
    else:
        cause = f"its condition number is {factors.condition:.0e}, so single entries mean little"
    return (
        f"the fit is ill-conditioned: {cause}. Lower the degree, centre the dictionary on the data "
        "with an origin or a basis, or use data that spread more"
    )


def _worth(weights: Floats, functions: Dictionary) -> str:
    fitted = [
        weight for weight, monomial in zip(weights, functions.monomials, strict=True) if monomial
    ]
    low, high = min(fitted, default=math.inf), max(fitted, default=math.inf)
    return f"{low:.3g} pairs" if low == high else f"{low:.3g} to {high:.3g} pairs, by row"


def _weight(prior: Any, weight: Any) -> float | None:
    if prior is None:
        if weight is not None:
            raise ModelError("weight is the weight of a prior; give prior= too, or leave it out")
    elif not isinstance(prior, KoopmanMatrix):
        raise ModelError(f"prior must be the result of matrix(), not a {type(prior).__name__}")
    elif not np.isfinite(prior.values).all():
        raise ModelError("the prior holds NaN or infinity")
    return None if weight is None else arguments.number(weight, "weight", 0.0, infinite=True)


def _names(pairs: Snapshots, variables: Any, prior: KoopmanMatrix | None) -> tuple[str, ...]:
    names = None
    if variables is not None:
        names = given_names(variables)
    elif pairs.headings is not None:
        names = pairs.headings
    if prior is not None:
        wanted = prior._dictionary.naming.names
        if names not in (None, wanted):
            raise ModelError(
                f"the data's variables are {_listed(names or ())}, but the prior's are "
                f"{_listed(wanted)}; put the columns in that order, and name them with variables="
            )
        names = wanted
    rows = pairs.longest + (pairs.lag or 0)
    if names is None and rows < pairs.size:
        raise ModelError(
            f"the data have shape {pairs.shape}, which is {rows} snapshots of {pairs.size:,} "
            "variables; transpose them so that the last axis is the variables. If it is already, "
            "name them with variables="
        )
    if names is not None and len(names) != pairs.size:
        hint = "; transpose them" if rows == len(names) else ""
        raise ModelError(
            f"the data have shape {pairs.shape}, but the last axis must be the {len(names)} "
            f"variables {_listed(names)}{hint}"
        )
    return names or default_names(pairs.size)


def _listed(names: Iterable[str]) -> str:
    return f"({shorten(', '.join(names))})"


def _check_agreement(held: Dictionary, degree: Any, entries: Any, basis: Any, origin: Any) -> None:
    """Whatever is given beside a prior must be what the prior has."""
    advice = "leave it out, or compute the prior with the same"
    if degree is not None or entries is not None:
        monomials = held.naming.dictionary(degree, entries)
        if monomials != held.monomials:
            raise ModelError(
                f"the dictionary of {len(monomials)} functions is not the prior's, which has "
                f"{len(held.monomials)}: {_listed(held.labels())}; {advice}"
            )
    if origin is not None and arguments.origin(held.naming.index, origin) != held.origin:
        raise ModelError(f"the origin is not the prior's, which is {held.origin or 0}; {advice}")
    size = len(held.naming.names)
    if basis is not None and not (
        held.basis is not None
        and type(basis) is type(held.basis)
        and np.array_equal(basis._frame(size), held.basis._frame(size))
    ):
        raise ModelError(f"the basis is not the prior's, {held.basis or 'monomials'}; {advice}")


def _horizon(T: Any, pairs: Snapshots, prior: KoopmanMatrix | None) -> float | None:
    is_stated = T is not None or (prior is not None and prior.horizon is not None)
    step = None if is_stated and pairs.has_own_unit else pairs.step
    claims = {
        "the prior is for T =": None if prior is None else prior.horizon,
        "the pairs are apart by": None if step is None else float(f"{step:.12g}"),
        "the data's step is T =": None if T is None else arguments.number(T, "T", 0.0),
    }
    known = [(text, time) for text, time in claims.items() if time is not None]
    for text, time in known[1:]:
        if not math.isclose(time, known[0][1], rel_tol=_SAME_STEP):
            raise ModelError(
                f"{text} {time:g}, but {known[0][0]} {known[0][1]:g}; change the lag or T so that "
                "they agree"
            )
    return known[0][1] if known else None


def _check_size(data: Lifted, needs_enough: bool) -> None:
    count = data.snapshots.count
    if needs_enough and count <= data.size:
        raise ModelError(
            f"too few rows: {count:,} pairs cannot fit {data.size:,} functions and leave an error; "
            f"give more than {data.size:,}, lower the degree, or add a prior"
        )
    needed, limit = 8 * _ARRAYS_HELD * data.size**2, default_memory_limit()
    if needed > limit:
        raise LimitError(
            f"fitting {data.size:,} functions needs about {needed / 1e6:,.0f} MB, past the memory "
            f"limit of {limit / 1e6:,.0f} MB; use a smaller dictionary"
        )
