"""Options of the group model and its inference."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, option
from nipype_spn.settings.formula import Formula, parse_formula, quote

Covariance = Literal["intercept", "unstructured", "robust"]
Alternative = Literal["two-sided", "greater", "less"]

#: The options that say which columns the design has, and so which rows make a cell.
DESIGN_OPTIONS = ("within", "between", "covariates", "formula", "reference", "cluster")
#: Columns that name a cell of a study. They are factors even where their levels are numbers.
CELL_FACTORS = ("condition", "session", "task", "run", "acquisition")


@dataclass(frozen=True, kw_only=True)
class ModelSettings(Section):
    """The fixed effects, and how their tests are corrected.

    Examples
    --------
    >>> model = ModelSettings(within=("condition",), between=("group",), covariates=("age",))
    >>> model.fixed_effects, model.variables
    ('C(group) * condition + age', ('group', 'condition', 'age'))
    """

    title = "Model and inference"

    within: tuple[str, ...] = option(
        (),
        "Factors that vary within subjects: condition, session, task, run, acquisition, or a "
        "column of your own tables.",
        metavar="FACTOR",
    )
    between: tuple[str, ...] = option(
        (),
        "Factors that vary between subjects, as columns of the participants table. If the "
        "smaller group varies more, their tests give too many false positives without "
        "--covariance robust.",
        metavar="FACTOR",
    )
    covariates: tuple[str, ...] = option(
        (),
        "Columns of the participants table to adjust for, or mean_fd for head motion. Each is "
        "tested too.",
        metavar="COLUMN",
    )
    formula: str | None = option(
        None,
        "The whole model, such as 'group * condition + age', in place of --within, --between and "
        "--covariates. C(site) makes numbers a factor, and + (1|family) is --cluster family.",
    )
    reference: tuple[str, ...] = option(
        (),
        "The level that the others are compared with, such as condition=rest (default: the first "
        "in natural order, where 2back precedes 10back).",
        metavar="FACTOR=LEVEL",
    )
    trend: tuple[str, ...] = option(
        (),
        "Test a linear trend over these levels, in this order (default: over a within factor's "
        "three or more numbered levels, such as 0back, 1back, 2back).",
        metavar="FACTOR[=LEVEL,LEVEL,...]",
    )
    covariance: Covariance = option(
        "intercept",
        "Model of the errors; robust is recommended, as intercept gives too many false positives "
        "where variances differ. robust allows any variances and correlations, and keeps "
        "incomplete subjects. intercept is a random intercept per subject, and takes groups, and "
        "three or more levels, to be alike in variance and correlation. unstructured lets levels "
        "differ but not groups, and uses only subjects who have every level.",
    )
    cluster: str | None = option(
        None,
        "Column of the participants table that groups related subjects, such as a family; at "
        "least 6 clusters. Implies --covariance robust.",
        metavar="COLUMN",
    )
    correction: Literal["fdr", "maxstat", "nbs", "tfnbs"] = option(
        "fdr",
        "Correction for testing many edges: false discovery rate (fdr), or family-wise error by "
        "permutation (the others). maxstat decides on each edge, nbs on whole connected "
        "components only, and tfnbs on each edge with the support of its components at all "
        "thresholds. Permutations share the limits of --covariance; under robust, a wild "
        "bootstrap takes their place.",
    )
    alternative: Alternative = option(
        "two-sided",
        "Test every term that has one degree of freedom in one direction only: greater looks for "
        "a level above its reference or a positive slope, and less for the opposite. With no "
        "terms, it is the direction of the edges' test against zero. Follow-up contrasts and "
        "behaviour stay two-sided.",
    )
    alpha: float = option(0.05, "Significance level after correction.", low=1e-12, high=0.5)
    n_permutations: int = option(
        5000,
        "Permutations, or bootstrap draws, in each permutation test.",
        metavar="N",
        low=1,
        high=10_000_000,
    )
    nbs_threshold: float = option(
        0.01,
        "For --correction nbs: the uncorrected p-value under which an edge joins a component.",
        metavar="P",
        low=1e-12,
        high=0.5,
    )
    nbs_measure: Literal["extent", "intensity"] = option(
        "extent",
        "For --correction nbs: a component's size is its number of edges (extent), or the sum of "
        "their F above the threshold (intensity).",
    )
    edge_contrasts: Literal["significant", "all", "none"] = option(
        "significant", "Which edges are listed in the table of follow-up contrasts between levels."
    )

    @property
    def fixed_effects(self) -> str:
        """The model as a formula; empty if it has no terms."""
        if self.formula is not None:
            return self.formula.strip() if parse_formula(self.formula).terms else ""
        crossed = " * ".join(
            name if name in CELL_FACTORS else f"C({quote(name)})"
            for name in (*self.between, *self.within)
        )
        return " + ".join(filter(None, [crossed, *map(quote, self.covariates)]))

    @property
    def parsed(self) -> Formula:
        """The model's terms, and the column of its clusters unless those are the subjects."""
        cluster = None if self.cluster == "participant_id" else self.cluster
        return replace(parse_formula(self.fixed_effects), cluster=cluster)

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that the model names."""
        return self.parsed.variables

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column, beside the subject, that a design needs for this model."""
        return tuple(dict.fromkeys(filter(None, [*self.variables, self.parsed.cluster])))

    @property
    def averaged(self) -> tuple[str, ...]:
        """The columns that, if they are numbers, are averaged over a cell's runs."""
        # As rows of their own, runs would pass for independent evidence on a within factor.
        covariates = self.covariates if self.within else ()
        return ("mean_fd", "volumes", *(name for name in covariates if name not in CELL_FACTORS))

    @property
    def reference_levels(self) -> dict[str, str]:
        """The reference level of each factor that was given one."""
        return dict(item.split("=", 1) for item in self.reference)

    @property
    def trend_levels(self) -> dict[str, tuple[str, ...]]:
        """The ordered levels of each trend asked for; none stands for all, in natural order."""
        parts = (item.partition("=") for item in self.trend)
        return {name: tuple(levels.split(",")) if levels else () for name, _, levels in parts}

    def _check(self) -> None:
        named = (*self.within, *self.between, *self.covariates)
        if self.formula is not None and named:
            raise SettingsError(
                "--formula replaces --within, --between and --covariates; give it or them."
            )
        for name in named:
            if named.count(name) > 1:
                raise SettingsError(
                    f"{name!r} is named twice in --within, --between and --covariates; "
                    "name it once."
                )
        for item in self.reference:
            if not all(item.partition("=")):
                raise SettingsError(
                    f"--reference takes FACTOR=LEVEL, such as condition=rest, not {item!r}."
                )
        if len(self.reference_levels) < len(set(self.reference)):
            raise SettingsError("--reference gives one factor two levels; keep one.")
        if "participant_id" in self.variables:
            raise SettingsError(
                "participant_id is every model's random intercept; leave it out of the model."
            )
        self._settle_clusters()

    def _settle_clusters(self) -> None:
        """Take the clusters from the formula too, and make the errors robust if there are any."""
        written = parse_formula(self.formula or "").cluster
        if written and self.cluster not in (None, written):
            raise SettingsError(
                f"--cluster names {self.cluster!r} and the formula {written!r}; keep one."
            )
        if (cluster := written or self.cluster) is None:
            return
        if not cluster:
            raise SettingsError("--cluster is empty; name a column, or leave it out.")
        if self.covariance not in ("intercept", "robust"):
            raise SettingsError(
                f"Clusters need robust errors; leave out --covariance {self.covariance}."
            )
        object.__setattr__(self, "cluster", cluster)
        object.__setattr__(self, "covariance", "robust")


@dataclass(frozen=True, kw_only=True)
class BehaviorSettings(Section):
    """Behavioural scores to relate to the networks."""

    title = "Behaviour"

    behavior: Path | None = option(
        None,
        "Table of scores to relate to the networks, with a row per participant_id or per subject "
        "and condition. A score that follows strength can seem to follow topology, even after "
        "adjusting for weighted cost.",
        metavar="FILE",
    )
    event_scores: bool = option(
        False,
        "Take scores from the trials in the events tables: penalised reaction time, accuracy, "
        "and the trend of median reaction time over runs.",
    )
    response_time_column: str = option(
        "response_time", "Column of the events with reaction times, in seconds.", metavar="COLUMN"
    )
    correct_column: str | None = option(
        None,
        "Column of the events that is 1 for a correct trial and 0 for a wrong one (default: "
        "none, so no accuracy).",
        metavar="COLUMN",
    )
    miss_penalty: float = option(
        2.0,
        "Reaction time given to a missed or wrong answer, and the most that any counts for, in "
        "seconds.",
        metavar="SECONDS",
        low=1e-3,
    )
    score_task: str | None = option(
        None,
        "Take --event-scores, which this implies, from the events of this task, such as one done "
        "between the rest runs that give the networks. Its runs need not be preprocessed.",
        metavar="TASK",
    )

    def _check(self) -> None:
        if self.score_task is not None:
            object.__setattr__(self, "event_scores", True)
