"""One study's findings for each test of network measures, for ``benchmarks.calibration``."""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks import null_studies as studies
from benchmarks.null_studies import ALPHA
from nipype_spn.errors import DesignError
from nipype_spn.settings import ModelSettings
from nipype_spn.stats.behavior import behavior_tests
from nipype_spn.stats.changes import paired_tests
from nipype_spn.stats.network_weights import one_sample_tests, regress_on_networks

METRICS = 27
NETWORKS = 10


def paired(seed: int, simulate: studies.Simulator, effect: float = 0.0) -> list[float]:
    """Compare the last condition with the first: share of metrics found, then any by q and p_fwe.

    An effect is planted in the first metric, which then alone counts.
    """
    design, values = simulate(np.random.default_rng(seed))
    first, last = design["condition"].min(), design["condition"].max()
    metrics = pd.DataFrame(values[:, :METRICS], design.index)
    metrics[0] += effect * (design["condition"] == last)
    cells = design[["participant_id", "condition"]]
    table = cells.join(metrics)[cells["condition"].isin([first, last])]
    table = table.melt(id_vars=list(cells), var_name="metric")
    model = ModelSettings(formula="condition", reference=(f"condition={first}",))
    tests = paired_tests(table, keys=["metric"], model=model, seed=seed)
    found = tests[["p", "q", "p_fwe"]][: 1 if effect else None] <= ALPHA
    return [found["p"].mean(), found["q"].any(), found["p_fwe"].any()]


def adjusted_slope(seed: int, cost_error: float, effect: float = 0.0) -> list[bool]:
    """Regress a score on a metric, where both follow strength: plain, and adjusted for cost."""
    rng = np.random.default_rng(seed)
    design = studies.crossed(rng, 30, condition=2)[["participant_id", "condition"]]
    strength, own, residual, error = rng.normal(size=(4, len(design)))
    intercept = rng.normal(size=30)[design["participant_id"]]
    table = design.assign(value=strength + own, cost=strength + cost_error * error)
    scores = design.assign(score=strength + effect * own + intercept + residual)
    model = ModelSettings(formula="condition")
    tests = behavior_tests(table, scores, keys=[], model=model, adjust_for="cost")
    return list(tests.loc[tests["role"] == "measure", ["p", "adjusted_p"]].iloc[0] <= ALPHA)


def _weights(rng: np.random.Generator, subjects: int) -> pd.DataFrame:
    """Draw weights of unit variance that correlate at 0.2; a tenth are missing."""
    shared, own = rng.normal(size=(subjects, 1)), rng.normal(size=(subjects, NETWORKS))
    weights = pd.DataFrame(np.sqrt(0.2) * shared + np.sqrt(0.8) * own)
    return weights.mask(rng.random(weights.shape) < 0.1)


def engagement(seed: int, effect: float = 0.0) -> list[float]:
    """Test 40 subjects' weights against zero: share of networks found, and any if corrected."""
    weights = _weights(np.random.default_rng(seed), 40)
    weights[0] += effect
    table = weights.melt(var_name="network").dropna().assign(contrast="task")
    tests = one_sample_tests(table, family=["contrast"], alpha=ALPHA)[: 1 if effect else None]
    return [(tests["p"] <= ALPHA).mean(), (tests["sign"] != 0).any()]


def prediction(seed: int, subjects: int, effect: float = 0.0, *, logistic: bool) -> list[float]:
    """Regress a score on all networks: share found, any after Bonferroni, and the whole model.

    A study that is refused, as under perfect separation, finds nothing.
    """
    rng = np.random.default_rng(seed)
    weights = _weights(rng, subjects)
    signal = effect * weights[0].fillna(0)
    score = rng.random(subjects) < expit(signal) if logistic else signal + rng.normal(size=subjects)
    try:
        tests = regress_on_networks(weights, score.astype(float), logistic=logistic)
    except DesignError:
        return [0, 0, 0]
    found = tests[["p", "p_bonferroni", "p_model"]][: 1 if effect else None] <= ALPHA
    return [found["p"].mean(), found["p_bonferroni"].any(), found["p_model"].any()]
