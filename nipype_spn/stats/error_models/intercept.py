"""A random intercept per subject, which is least squares where each has one row."""

import numpy as np

from nipype_spn.errors import DesignError
from nipype_spn.stats.columns import Values
from nipype_spn.stats.error_models.strata import Strata, StrataFit, intercept_strata
from nipype_spn.stats.fits import FEWEST_SHARING, ErrorModel, Fits, blocks, gap_patterns
from nipype_spn.stats.levels import listing
from nipype_spn.stats.model_matrix import ModelMatrix, column_space
from nipype_spn.stats.reml import fit_reml


def choose(layout: ModelMatrix) -> ErrorModel:
    """Use error strata for two within factors, where a lone intercept is not valid."""
    return Strata() if len(layout.within) > 1 else Intercept()


class Intercept(ErrorModel):
    """Fitted in closed form where the design is balanced, and otherwise by a search."""

    description = "random intercept per subject"

    def check(self, layout: ModelMatrix) -> None:
        """Refuse a design that leaves no variance between subjects to estimate."""
        subjects = len(layout.sizes)
        within_rank = column_space(layout.center(layout.matrix)).shape[1]
        if subjects <= layout.matrix.shape[1] - within_rank:
            between = [t.name for t in layout.terms if not set(t.variables) & set(layout.varying)]
            raise DesignError(
                f"{subjects} subject{'s are' if subjects > 1 else ' is'} too few to estimate the "
                f"variance between subjects beside {listing(between) or 'the mean'}; add subjects "
                "or simplify the model (a measurement belongs in --covariates)."
            )

    def fits(self, values: Values, layout: ModelMatrix, bounded: bool) -> Fits:
        """Fit outcomes that share their gaps together, and then all the others."""
        scattered = np.zeros(values.shape[1], dtype=bool)
        for own, outcomes in gap_patterns(values, layout):
            if len(outcomes) < FEWEST_SHARING and len(own.rows) < len(layout.rows):
                scattered[outcomes] = True
            elif strata := intercept_strata(own):
                for block, batch in blocks(values, own, outcomes):
                    yield StrataFit(strata, block, intercept=bounded), batch
            else:
                yield from fit_reml(values, own, outcomes, bounded=bounded, shared=True)
        yield from fit_reml(values, layout, np.flatnonzero(scattered), bounded=bounded)
