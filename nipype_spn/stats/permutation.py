"""Freedman-Lane permutations of every outcome at once, within or between subjects."""

import copy
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, fdtri, gammaln

from nipype_spn.errors import DesignError
from nipype_spn.settings.model import ModelSettings
from nipype_spn.stats.columns import Values
from nipype_spn.stats.draws import DRAWS_AT_ONCE, TIE, Block, Draws, Task
from nipype_spn.stats.error_models import error_model
from nipype_spn.stats.error_models.strata import factorial_bases, project
from nipype_spn.stats.fits import NEGLIGIBLE, Scheme, centered_block, gap_patterns
from nipype_spn.stats.model_matrix import ModelMatrix, ModelTerm, column_space
from nipype_spn.stats.sides import orientation, side_of
from nipype_spn.stats.threads import spread

# A block's products fit a processor's cache. The other two bound the memory, with many subjects.
_STATISTICS_AT_ONCE = 2**18
_RESIDUALS_AT_ONCE = 2**21
_REGRESSORS_AT_ONCE = 2**23
# With more, single precision rounds too much to settle many draws.
_MOST_UNITS_SCREENED = 2**12


class _Regression:
    """A term's least-squares F in its own stratum, on the rows that some outcomes have."""

    def __init__(self, layout: ModelMatrix, term: ModelTerm, scheme: Scheme) -> None:
        self.layout, self.scheme = layout, scheme
        self.units = layout.subjects[layout.starts] if scheme == "subjects" else layout.rows
        self._basis = None
        dimension = len(layout.sizes)
        if scheme in ("levels", "signs") and not set(term.variables) & set(layout.cell_covariates):
            factors = tuple(name for name in layout.within if name in term.variables)
            self._basis = factorial_bases(layout)[factors]
            dimension *= self._basis.shape[1]
        elif scheme != "subjects":
            dimension = len(layout.rows) - dimension
        design = self.restrict(layout.matrix)
        self.nuisance = column_space(np.delete(design, term.columns, axis=1))
        own = design[:, term.columns]
        self.effect = column_space(own - self.nuisance @ (self.nuisance.T @ own))
        self.df1 = self.effect.shape[1]
        if self.df1 == 1:
            self.effect *= np.sign(self.effect[:, 0] @ own[:, 0]) * orientation(layout, term)
        # Between subjects, the mean was taken out by restrict.
        self.df2 = dimension - self.df1 - self.nuisance.shape[1] - (scheme == "subjects")
        self.is_valid = self.df1 == own.shape[1] and self.df2 > 0
        self.columns = np.vstack([self.effect.T, self.nuisance.T])

    def restrict(self, values: np.ndarray) -> np.ndarray:
        """Project (rows, k) values on the stratum."""
        if self.scheme == "subjects":
            means = self.layout.subject_means(values)
            return means - means.mean(axis=0)
        if self._basis is None:
            return self.layout.center(values)
        return project(self._basis @ self._basis.T, values)

    def unit_residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the reduced model's residuals at unit length; 0 where there are none."""
        residuals = self.restrict(values)
        residuals -= self.nuisance @ (self.nuisance.T @ residuals)
        squares = np.einsum("re,re->e", residuals, residuals)
        varies = squares > NEGLIGIBLE * np.einsum("re,re->e", values, values)
        return residuals * varies / np.sqrt(np.where(varies, squares, 1))

    def regressors(self, draws: np.ndarray, units: np.ndarray) -> list[np.ndarray]:
        """Return each block's (k, draws, own units) regressors, from draws of all ``units``."""
        kept = np.isin(units, self.units)
        parts = np.split(draws, range(DRAWS_AT_ONCE, len(draws), DRAWS_AT_ONCE))
        # Moving the regressors equals moving the residuals, and they are far fewer.
        if self.scheme == "signs":
            return [self.columns[:, None, :] * some.compress(kept, axis=1) for some in parts]
        return [self.columns.take(_restrict(some, kept), axis=1) for some in parts]

    def ratios(
        self, regressors: np.ndarray, residuals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return explained over residual squares for (k, draws, units) permuted regressors.

        With one degree of freedom, also return where the effect is negative.
        """
        squares = regressors.reshape(-1, regressors.shape[2]) @ residuals
        lower = squares[: regressors.shape[1]] < 0 if self.df1 == 1 else None
        squares = np.square(squares, out=squares).reshape(*regressors.shape[:2], -1)
        explained = squares[0] if self.df1 == 1 else squares[: self.df1].sum(axis=0)
        left = 1 - explained
        for nuisance in squares[self.df1 :]:
            left -= nuisance
        return np.divide(explained, np.maximum(left, NEGLIGIBLE, out=left), out=left), lower

    def bounds(self, blocks: list[np.ndarray], residuals: np.ndarray, side: int) -> np.ndarray:
        """Enclose each draw's largest of :meth:`ratios`, in single precision; give (2, draws)."""
        residuals, q, shares, rooms = residuals.astype(np.float32), self.df1, [], []
        for regressors in blocks:
            k, count, units = regressors.shape
            found = regressors.astype(np.float32).reshape(-1, units) @ residuals
            found = found.reshape(k, count, -1)
            if side:
                np.clip(found[0], *sorted([0, 2 * side]), out=found[0])
            np.square(found, out=found)
            for at in (*range(1, q), *range(q + 1, k)):
                found[0 if at < q else q] += found[at]
            if k > q:
                room = np.subtract(1, found[q], out=found[q])
                rooms.append(room.min(axis=1))
                with np.errstate(divide="ignore", invalid="ignore"):
                    found[0] /= room
            shares.append(found[0].max(axis=1))
        # Twice the most that rounding can do to a product of unit vectors, and to what follows.
        error = (units + k + 4) * 2.0**-23
        room = np.concatenate(rooms, dtype=float) if rooms else np.ones(1)
        sure, sign = room > 6 * error * k, np.array([[-1], [1]])
        room = np.where(sure, room, 1)
        root = np.sqrt(np.where(sure, np.concatenate(shares, dtype=float), 0))
        share = np.maximum(root + sign * error * np.sqrt(q / room), 0) ** 2
        share *= 1 + sign * 6 * error * np.sqrt(k - q) / room
        ratios = share / np.maximum(1 - share, NEGLIGIBLE)
        ratios[1, ~sure | (share[1] >= 1)] = np.inf
        return ratios


class _Piece(NamedTuple):
    """Some outcomes that share their rows, and the regressors of the draws from ``first`` on."""

    regression: _Regression
    regressors: Callable[[], list[np.ndarray]]
    first: int
    values: Values
    outcomes: np.ndarray

    def residuals(self) -> np.ndarray:
        block = centered_block(self.values, self.regression.layout.rows, self.outcomes)
        return self.regression.unit_residuals(block)


class Permutations(Draws):
    """The permutation distribution of one term's F.

    Draws depend on the seed and the design alone, so every outcome gets the same ones. An outcome
    with gaps gets each draw restricted to its rows, and its F is put on the complete design's
    degrees of freedom through its p-value.
    """

    def __init__(
        self, layout: ModelMatrix, term: ModelTerm, model: ModelSettings, seed: int
    ) -> None:
        self._errors = error_model(layout, model.covariance)
        if self._errors.is_robust:
            raise ValueError("Permutations are not robust; use null_draws.")
        within = set(term.variables) & set(layout.varying)
        self.scheme: Scheme = self._errors.within_scheme if within else "subjects"
        self._layout, self._term, self._seed = self._errors.usable(layout), term, seed
        self._whole = _Regression(self._layout, term, self.scheme)
        self.df1, self.df2 = self._whole.df1, self._whole.df2
        self.draws, self.side = model.n_permutations + 1, side_of(term, model.alternative)
        if not self._whole.is_valid:
            where = "between" if self.scheme == "subjects" else "within"
            raise DesignError(
                f"{term.name!r} has no valid permutation scheme: too few cells are present to "
                f"test it {where} subjects alone; use --correction fdr."
            )

    def log_arrangements(self) -> float:
        """Return the logarithm of the number of distinct draws, or an upper bound of it."""
        layout = self._layout
        if self.scheme == "subjects":
            design = np.round(layout.subject_means(layout.matrix), 9)
            alike = np.unique(design, axis=0, return_counts=True)[1]
            return float(gammaln(len(design) + 1) - gammaln(alike + 1).sum())
        if self.scheme == "rows":
            return float(gammaln(layout.sizes + 1).sum())
        moved = [len(layout.levels[n]) for n in layout.within if n in self._term.variables]
        each = gammaln(np.array(moved or layout.within_shape) + 1).sum()
        return len(layout.sizes) * float(np.log(2) if self.scheme == "signs" else each)

    def tasks(self, values: Values, floor: float, some: range) -> Iterator[Task]:
        """Yield a task for each few outcomes, under as many draws as can be held."""
        return (self._blocks(piece, floor) for piece in self._pieces(values, some))

    def largest(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Screen the draws in single precision, and settle in double those near an observed F."""
        if len(self._whole.units) > _MOST_UNITS_SCREENED:
            return super().largest(values)
        observed, largest = np.full(values.shape[1], np.nan), np.zeros(self.draws)
        for block in self.summaries(lambda own: own, values, some=range(1)):
            observed[block.outcomes] = block.f[0]
        cutoffs = np.sort(observed[~np.isnan(observed)]) * (1 - TIE)

        def screen(piece: _Piece) -> tuple[int, np.ndarray]:
            if piece.regression.df2 != self.df2:
                found = [block.f.max(axis=1) for block in self._blocks(piece, 0)]
                return piece.first, np.concatenate(found)
            residuals, blocks = piece.residuals(), piece.regressors()
            low, high = piece.regression.bounds(blocks, residuals, self.side) * (
                self.df2 / self.df1
            )
            # Whatever other threads have found so far, it is no more than the draw's largest.
            known = np.maximum(low, largest[piece.first :][: len(low)])
            near = np.flatnonzero(high > known)
            near = near[
                cutoffs.searchsorted(known[near]) < cutoffs.searchsorted(high[near], "right")
            ]
            for at in np.unique(near // DRAWS_AT_ONCE):
                own = near[near // DRAWS_AT_ONCE == at]
                block = self._block(
                    piece, blocks[at].take(own % DRAWS_AT_ONCE, axis=1), residuals, 0
                )
                low[own] = block.f.max(axis=1)
            return piece.first, low

        for first, found in spread(screen, self._pieces(values, range(1, self.draws))):
            own = largest[first : first + len(found)]
            np.maximum(own, found, out=own)
        return observed, largest

    def _pieces(self, values: Values, some: range) -> Iterator[_Piece]:
        whole = self._whole
        held = max(1, _REGRESSORS_AT_ONCE // whole.columns.size)
        width = max(128, _STATISTICS_AT_ONCE // (DRAWS_AT_ONCE * (len(whole.columns) + 1)))
        width = max(1, min(width, _RESIDUALS_AT_ONCE // len(values)))
        for first, draws in self._draw(some, held):
            for own, outcomes in gap_patterns(values, self._layout):
                layout = self._errors.usable(own)
                if not len(layout.rows):
                    continue
                regression = _Regression(layout, self._term, self.scheme)
                if not regression.is_valid:
                    continue
                regressors = cache(partial(regression.regressors, draws, whole.units))
                for start in range(0, len(outcomes), width):
                    yield _Piece(regression, regressors, first, values, outcomes[start:][:width])

    def _blocks(self, piece: _Piece, floor: float) -> Task:
        residuals = piece.residuals()
        for at, regressors in enumerate(piece.regressors()):
            own = piece._replace(first=piece.first + at * DRAWS_AT_ONCE)
            yield self._block(own, regressors, residuals, floor)

    def _block(
        self, piece: _Piece, regressors: np.ndarray, residuals: np.ndarray, floor: float
    ) -> Block:
        f, lower = piece.regression.ratios(regressors, residuals)
        f *= piece.regression.df2 / self.df1
        if piece.regression.df2 != self.df2:
            f = self._on_common_df(f, piece.regression.df2, floor)
        return Block(piece.first, piece.outcomes, f, lower).on_side(self.side)

    def _on_common_df(self, f: np.ndarray, df2: int, floor: float) -> np.ndarray:
        common = np.zeros_like(f)
        lowest, grid, factors = _conversion(self.df1, df2, self.df2, floor)
        large = f >= lowest
        common[large] = f[large] * np.interp(f[large], grid, factors)
        return common

    def _draw(self, some: range, held: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield ``held`` draws at a time, as (draws, units) positions or signs, and their start."""
        layout, rng = self._layout, np.random.default_rng(self._seed)
        subjects = len(layout.sizes)
        shapes: dict[Scheme, list[tuple[int, ...]]] = {
            "signs": [(subjects,)],
            "subjects": [(1, subjects)],
            "levels": [(subjects, size) for size in layout.within_shape],
            "rows": list(zip(*np.unique(layout.sizes, return_counts=True)[::-1], strict=True)),
        }

        def spans(start: int, stop: int) -> Iterator[range]:
            return (range(at, min(at + held, stop)) for at in range(start, stop, held))

        # One stream gives all draws of a shape before any of the next, so each finds its place.
        streams = []
        for shape in (own := shapes[self.scheme]):
            for span in spans(0, some.start):
                _moves(rng, shape, span)
            streams.append((copy.deepcopy(rng), shape))
            for span in spans(some.start, self.draws) if len(streams) < len(own) else ():
                _moves(rng, shape, span)
        for span in spans(some.start, some.stop):
            yield span.start, self._joined([_moves(*stream, span) for stream in streams])

    def _joined(self, moves: list[np.ndarray]) -> np.ndarray:
        layout, count = self._layout, len(moves[0])
        starts = layout.starts[:, None].astype(np.int32)
        if self.scheme == "signs":
            return np.repeat(moves[0], layout.sizes, axis=1)
        if self.scheme == "subjects":
            return moves[0][:, 0]
        if self.scheme == "levels":
            cells = np.zeros((count, len(starts), 1), dtype=np.int32)
            for moved in moves:
                cells = cells[..., None] * moved.shape[2] + moved[:, :, None]
                cells = cells.reshape(count, len(starts), -1)
            return (cells + starts).reshape(count, -1)
        draws = np.empty((count, len(layout.rows)), dtype=np.int32)
        for moved in moves:
            own = starts[layout.sizes == moved.shape[2]]
            draws[:, own + np.arange(moved.shape[2])] = own + moved
        return draws


def _moves(rng: np.random.Generator, shape: tuple[int, ...], some: range) -> np.ndarray:
    """Draw signs of (units,), or shuffles of (groups, size); draw 0 changes nothing."""
    unchanged = int(some.start == 0)
    if len(shape) == 1:
        signs = rng.choice(np.array([-1, 1], dtype=np.int8), (len(some), *shape))
        signs[:unchanged] = 1
        return signs
    moved = np.tile(np.arange(shape[1], dtype=np.int32), (len(some), shape[0], 1))
    rng.permuted(moved[unchanged:], axis=2, out=moved[unchanged:])
    return moved


@lru_cache(maxsize=256)
def _conversion(
    df1: int, own: int, common: float, floor: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the least F that can reach ``floor``, a grid of F, and what to multiply each by."""
    # The conversion is smooth and costly, so it is interpolated on a fixed grid.
    grid = np.geomspace(1e-3, 1e6, 400)
    p = np.maximum(fdtrc(df1, own, grid), 1e-300)
    converted = np.minimum(1 / fdtri(common, df1, p), grid * 2)
    return min(floor, fdtri(df1, own, 1 - fdtrc(df1, common, floor))), grid, converted / grid


def _restrict(draws: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Skip absent units along each cycle, which leaves a uniform permutation of the others."""
    if kept.all():
        return draws
    moved = draws[:, kept]
    while (astray := ~kept[moved]).any():
        moved[astray] = draws[np.nonzero(astray)[0], moved[astray]]
    return (np.cumsum(kept) - 1)[moved]
