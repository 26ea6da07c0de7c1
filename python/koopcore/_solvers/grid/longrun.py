"""One grid's answer at an infinite time.

In the end a path has left, has been discounted away, or roams one closed set of nodes. One node
of each such set is an anchor. Without the anchors and the exits, the generator has an inverse.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from . import leak
from .density import as_density
from .layout import Layout, axes_of, escapes, outruns_noise
from .level import Claim, Level, occupied, ripples
from .linear import factorised, restricted
from .pilot import PATHS, Paths
from .projection import project
from .scheme import Scheme, total_rate
from .starts import Starts

_MOST_CORRECTIONS = 12
_LEAST_ANCHOR_MASS = 1e-2
_MOST_STEPS = 0.03 / EPSILON


class Chain:
    """The generator as a Markov chain's, with its closed sets and their steady states."""

    def __init__(self, scheme: Scheme, guesses: Floats, settings: Settings) -> None:
        self.scheme, self._settings = scheme, settings
        self.rates = scheme.coefficients()
        self._matrix = matrix = scheme.matrix(self.rates)
        self._rows = np.arange(scheme.size).repeat(np.diff(matrix.indptr))
        self._killing = scheme.removal(self.rates)
        _, labels = connected_components(matrix, connection="strong")
        leaves = self._rows[labels[self._rows] != labels[matrix.indices]]
        is_open = np.isin(labels, labels[leaves]) | np.isin(labels, labels[self._killing != 0])
        self.is_closed = ~is_open & scheme.live
        #: [closed node]: the number of its set.
        self._sets = np.unique(labels[self.is_closed], return_inverse=True)[1]
        index = np.indices(scheme.shape).reshape(len(scheme.shape), -1)
        nearest = index[:, scheme.nearest(guesses)]
        closeness = -np.abs(index[:, :, None] - nearest[:, None]).sum(axis=0).min(axis=1)
        self._settle(self._best(closeness))
        if (
            self.masses[self.anchors] < _LEAST_ANCHOR_MASS * self.masses[self._best(self.masses)]
        ).any():
            self._settle(self._best(self.masses))

    def _best(self, scores: Any) -> Any:
        """The node of each closed set with the highest score."""
        order = np.lexsort((scores[self.is_closed], self._sets))
        return np.flatnonzero(self.is_closed)[order[np.cumsum(np.bincount(self._sets)) - 1]]

    def _settle(self, anchors: Any) -> None:
        self.anchors = anchors
        self.is_free = self.scheme.live.copy()
        self.is_free[anchors] = False
        matrix = restricted(self._matrix, self.is_free, -1.0, 1.0 * ~self.is_free)
        self._factors = factorised(self.scheme, matrix, self._settings)
        self.accuracy = self._factors.accuracy
        masses = np.zeros(self.scheme.size)
        masses[anchors] = 1
        if len(anchors):
            masses += self.visits(self._matrix.T @ masses) * self.is_closed
            masses[self.is_closed] /= np.bincount(self._sets, masses[self.is_closed])[self._sets]
        #: The steady states of all the sets, each of mass 1.
        self.masses = masses

    def visits(self, start: Floats) -> Floats:
        """The time spent at each node before an anchor or an exit."""
        return self._factors.solve(start * self.is_free, True)

    def arrivals(self, visits: Floats) -> Floats:
        """The mass that reaches each anchor."""
        return (self._matrix.T @ visits)[self.anchors]

    def inflow(self, visits: Floats, nodes: Any) -> float:
        """The mass that enters some nodes from all the others."""
        return float(abs((self._matrix.T @ (visits * ~nodes))[nodes].sum()))

    def weighted(self, shares: Floats) -> Floats:
        """The steady states, each with its share."""
        masses = self.masses.copy()
        masses[self.is_closed] *= shares[self._sets]
        return masses

    def total(self, rate: Floats, accuracy: float = 1e-7) -> Floats:
        """What a path from each node gathers before an anchor or an exit."""
        return self._factors.solve(rate * self.is_free, False, accuracy)

    def _applied(self, values: Floats) -> tuple[Floats, Floats]:
        """The generator's product and its rounding. It takes differences, so that a constant gives
        exactly zero: an error there would outweigh the rate of crossing a high barrier."""
        terms = self._matrix.data * (values[self._matrix.indices] - values[self._rows])
        sums, sizes = (
            np.bincount(self._rows, part, len(values)) for part in (terms, np.abs(terms))
        )
        return sums - self._killing * values, EPSILON * sizes

    def means(self, function: Floats) -> tuple[Floats, Floats]:
        """In each steady state, with errors. Adding a product of the generator changes no mean,
        and the one that makes the function constant leaves nothing to the masses' own errors."""
        means: Floats = np.zeros(len(self.anchors))
        potential = np.zeros(len(function))
        errors: Floats = np.full(len(means), np.inf)
        for _ in range(_MOST_CORRECTIONS):
            product, rounding = self._applied(potential)
            before, means = means, self._in_sets(function + product)
            floor = self._in_sets(np.sign(self.masses) * (rounding + EPSILON * np.abs(function)))
            if potential.any():
                earlier, errors = errors, np.abs(means - before) + 4 * floor
                if (errors <= np.maximum(8 * floor, 1e-4 * self._settings.tolerance(means))).all():
                    break
                if (errors > 0.5 * earlier).any():
                    return means, 4 * np.maximum(errors, earlier)
            residual = np.zeros(len(function))
            residual[self.is_closed] = (function + product)[self.is_closed] - means[self._sets]
            if not residual.any():
                return means, 4 * floor
            potential += self.total(residual, 1e-4) * self.is_closed
        return means, errors

    def _in_sets(self, function: Floats) -> Floats:
        return np.bincount(self._sets, (self.masses * function)[self.is_closed]).astype(float)

    def extended(self, known: Floats, rate: Floats) -> tuple[Floats, Floats]:
        """From values on the anchors and the exits to all nodes, with errors."""
        values, change = known * ~self.is_free, 0 * known
        for step in range(_MOST_CORRECTIONS):
            product, _ = self._applied(values)
            before, change = change, self.total(product + rate)
            values = values + change
            if step and np.abs(change).max() <= 1e-11 * np.abs(values).max():
                break
            if step > 1 and np.abs(change).max() > 0.5 * np.abs(before).max():
                return values, 1e3 * (np.abs(change) + np.abs(before))
        return values, 2 * np.abs(change) + 8 * EPSILON * np.abs(values)


class LongRun:
    def __init__(self, starts: Starts, paths: Paths, settings: Settings) -> None:
        self._starts, self._paths, self._settings = starts, paths, settings
        self._was_singular = False

    def measure(self, layout: Layout, fineness: float, before: Level | None, count: int) -> Level:
        equation, starts, coarse = layout[0].line.equation, self._starts, bool(count % 2)
        faces = leak.open_faces(layout)
        frozen = [
            (i, side)
            for i, side in faces
            if equation.killing == 0 and escapes(layout, i, side) and outruns_noise(layout[i], side)
        ]
        scheme = Scheme(equation, axes_of(layout, fineness, self._settings), frozen)
        cloud = self._paths.cloud
        guesses = np.median(cloud, axis=0)[None] if before is None else before.peaks
        chain = Chain(scheme, guesses, self._settings)  # type: ignore[arg-type]
        rows = np.array([project(scheme, part, 0.0) for part in equation.observables])
        running = scheme.flat(scheme.sample(equation.running)) * scheme.live
        scheme.require_finite(running)

        probe = starts.probe(scheme.axes)[0]
        drain = chain.total(np.ones(scheme.size), 1e-4)
        # Past this many steps, the time to settle is that which rounding sets, and not the model.
        is_singular = np.abs(chain.total(total_rate(chain.rates), 1e-2)).max() > _MOST_STEPS
        if is_singular and self._was_singular:
            raise Refusal(Code.BARRIER_TOO_HIGH)
        self._was_singular = is_singular
        is_ergodic = len(chain.anchors) == 1 and chain.is_closed.all()
        limits, noise = np.zeros((2, *rows.shape))
        for k, (row, limit, error) in enumerate(zip(rows, limits, noise, strict=True)):
            if k and equation.has_orders:
                limit[:], error[:] = chain.extended(0 * row, k * limits[k - 1])
                error += k * np.abs(chain.total(noise[k - 1], 1e-4))
                continue
            known, uncertain = scheme.payoffs(), np.zeros(scheme.size)
            if len(chain.anchors):
                known[chain.anchors], uncertain[chain.anchors] = chain.means(row)
            if is_ergodic:
                limit[:], error[:] = known.sum(), uncertain.sum()
                continue
            limit[:], error[:] = chain.extended(known, running + scheme.corrections(chain.rates))
            if uncertain.any():
                error += np.abs(chain.extended(uncertain, 0 * running)[0])
        if is_ergodic:
            gain = np.abs(constants := starts.of_constant())
            values, rounding = np.outer(limits[:, 0], constants), np.outer(noise[:, 0], gain)
            visits, reached = np.zeros(scheme.size), np.ones(1)
        else:
            gain = starts.read(scheme.axes, np.ones((1, scheme.size)), False, True)[0]
            values = starts.read(scheme.axes, limits, coarse)
            rounding = starts.read(scheme.axes, noise + 4 * EPSILON * np.abs(limits), coarse, True)
            rounding += starts.beyond_rules(scheme.axes, limits, self._settings.asked(values))
            visits = chain.visits(probe)
            reached = np.abs(chain.arrivals(visits) + probe[chain.anchors])
        steady = chain.weighted(reached)
        if np.abs(steady) @ np.abs(running) > 1e-6 * np.abs(running).max():
            raise Refusal(Code.COST_NEVER_ENDS)

        scale = np.abs(rows) @ np.abs(steady) + np.abs(visits) @ np.abs(running)
        scale += leak.heights(layout, equation.observables) + scheme.largest_payoff()
        if equation.has_orders:
            scale[1:] = np.abs(values[1:]).max(axis=1)
        harm = np.abs(rows) + np.abs(limits) + np.abs(running * drain)
        # Most of the time to an anchor is the search for that one node, which no leak disturbs.
        lag = np.abs(drain - steady @ drain / (steady.sum() or 1))
        exposure = (visits + steady * (lag + np.abs(steady) @ lag))[None]
        leaks, met, support = {}, {}, starts.support(scheme.axes)
        for face in faces:
            most = np.fmin(1, leak.barrier(scheme, face, chain.rates, support, np.abs(drain).max()))
            chance, there, decay = leak.through(scheme, face, chain.rates, exposure, harm, most)
            if not np.isnan(decay):
                met[face] = decay / scheme.axes[face[0]].step
            cost = there[0] + scale
            if face in frozen:
                share, amounts, returning = leak.after_escape(layout[face[0]], face[1])
                if equation.has_orders:
                    # The paths that do come back have been away for about the longest time here.
                    orders = np.arange(len(rows))
                    away = np.cumprod(orders.clip(1)) * (2 * np.abs(drain).max()) ** orders
                    cost = cost + away
                # Back at midway a path is worth what the grid says there, and may escape again.
                gain_back = 2 * leak.change_since_midway(scheme, layout[face[0]], face[1], limits)
                gain_back[1:] += away[1:] if equation.has_orders else 0
                back = returning * np.fmin(cost, gain_back / (1 - returning))
                cost = share * cost + back + amounts + (equation.places is not None)
                # The face absorbs, so the visits beside it say little of how many paths it takes.
                on_face = scheme.flat(scheme.face(*face)) > 0
                chance = np.maximum(chance, chain.inflow(visits, on_face) + probe[on_face].sum())
            lost = chance * cost
            if equation.jumps and face in frozen:
                lost = cost + leak.change_since_midway(scheme, layout[face[0]], face[1], limits)
                # A face from which one jump can still reach the exit is too near to stop paths.
                lost = lost + scale * max(own.exit_chance[on_face].max() for own in scheme.landings)
                met[face] = 0
            elif equation.jumps:
                jumps, there = leak.jumped(scheme, face, chain.rates, exposure[0], 0.0)
                past = there + jumps * (scale + np.abs(limits).max(axis=1))
                met |= {face: 0} if (past > lost).any() else {}
                lost = lost + past
            leaks[face] = np.outer(lost, gain)[None]
        masses = steady if steady.any() else visits
        level = Level(
            scheme.shape,
            values[None],
            rounding[None],
            leaks,
            occupied(scheme, masses),
            np.outer(scale, gain),
            met,
        )
        level.ripples = ripples(scheme, masses)
        is_sound = drain.min() > -0.5 * drain.max() and not is_singular
        level.drain = np.abs(drain).max() if is_sound else np.nan
        level.peaks = scheme.points(chain.anchors) if len(chain.anchors) else guesses
        if is_ergodic:
            level.claims = [self._stays(scheme, rows, chain.masses)]
        else:
            level.claims = [self._holds(scheme, limits[: 1 if equation.has_orders else None])]
        if equation.places is None:
            return level
        if is_ergodic:
            masses = np.outer(starts.of_constant(), chain.masses)
        else:
            vectors = starts.vectors(scheme.axes, coarse)
            shares = (chain.arrivals(chain.visits(v)) + v[chain.anchors] for v in vectors)
            masses = np.array([chain.weighted(own) for own in shares])
        # Rows that do not sum to exactly zero act as a faint killing until the anchor is met.
        killing = 0.2 * EPSILON * np.linalg.norm(steady * total_rate(chain.rates))
        blur = killing * (np.abs(drain) + np.abs(steady) @ np.abs(drain)) + chain.accuracy
        return as_density(
            level,
            scheme,
            masses[:, None],
            blur * np.abs(masses[:, None]),
            0.0 if is_ergodic else starts.misplaced(scheme.axes),
        )

    def _stays(self, scheme: Scheme, rows: Floats, masses: Floats) -> Claim:
        """Paths that start in the steady state keep its means."""
        equation = scheme.equation
        chances = np.maximum(masses, 0) / np.maximum(masses, 0).sum()
        points = scheme.points(np.random.default_rng(0).choice(scheme.size, PATHS, p=chances))
        mean = rows @ masses

        def function(points: Floats) -> Floats:
            zero = np.zeros(len(points))
            return np.array([equation.sample(f, points.T) + zero for f in equation.observables])

        deviation = np.sqrt((rows - mean[:, None]) ** 2 @ np.abs(masses))
        return Claim(self._paths.times[-1], function, mean, deviation, points)

    def _holds(self, scheme: Scheme, limits: Floats) -> Claim:
        """What a path has been paid plus what it may still expect keeps its mean."""

        def function(points: Floats) -> Floats:
            return Starts.at(points).read(scheme.axes, limits, False)

        mean = function(self._paths.points[0]).mean(axis=1)
        # An outcome that no path has met still counts.
        deviation = np.sqrt(
            np.abs(mean) * np.abs(limits[:, scheme.nearest(self._paths.cloud)]).max(axis=1)
        )
        return Claim(
            self._paths.times[-1],
            function,
            mean,
            deviation + np.sqrt(np.abs(mean) * np.abs(limits).max(axis=1)) / 4,
        )
