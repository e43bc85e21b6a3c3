"""An analysis's results in a notebook: its tables, its figure, its report."""

import html
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from nipype_spn.errors import SettingsError, warn
from nipype_spn.outputs.collection import Outputs
from nipype_spn.outputs.kinds import EXCLUSIONS
from nipype_spn.outputs.models import replaced_model
from nipype_spn.outputs.publishing import merged_exclusions, model_receipt, publish_model
from nipype_spn.outputs.writer import write_bytes
from nipype_spn.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS_COLUMNS = (
    "scale", "low_hz", "high_hz", "cost_min", "cost_max", "beta_a", "beta_b", "method",
)  # fmt: skip


class Results:
    """An analysis's tables as DataFrames, with its figures and its report.

    The tables are those that the command writes. Each is an attribute, under a short name or under
    the end of its file's name: ``.edges`` and ``.edgetests`` are both ``_edgetests.tsv``. A table
    that does not apply to the model or the options is absent. The ``analyze_`` functions make these
    objects.
    """

    #: Short names, for the ends of files' names. The first that has rows is displayed.
    _short: ClassVar[Mapping[str, str]]
    #: What :meth:`plot` can draw: functions of :mod:`nipype_spn.report`, the default first.
    _figures: ClassVar[Sequence[str]]

    def __init__(self, out: Outputs, record: Mapping[str, Any]) -> None:
        out.drop_withheld()
        self._out, self._record = out, record

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the end of its file's name."""
        names = self._out.table_names()
        tables = {name.removesuffix(".tsv"): self._out.as_stored(name) for name in names}
        parts = [tables.pop(name) for name in list(tables) if name.endswith(EXCLUSIONS.suffix)]
        return tables | {EXCLUSIONS.suffix: merged_exclusions(parts)}

    @property
    def warnings(self) -> list[str]:
        """The caveats that were raised."""
        return list(self._record["Warnings"])

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "tables":
            raise AttributeError(name)
        if (table := self.tables.get(self._short.get(name, name))) is None:
            raise AttributeError(
                f"These results have no table {name}; they have {', '.join(self.tables)}."
            )
        return table

    def __dir__(self) -> list[str]:
        short = [name for name, own in self._short.items() if own in self.tables]
        return [*super().__dir__(), *short, *filter(str.isidentifier, self.tables)]

    def __repr__(self) -> str:
        return "\n".join(self._headlines)

    def _repr_html_(self) -> str:
        model, *findings = map(html.escape, self._headlines)
        name = next(name for name, own in self._short.items() if len(self.tables.get(own, ())))
        table = self.tables[self._short[name]]
        title = f"<code>.{name}</code>" + ", smallest p first" * ("p" in table)
        # Columns that only repeat the settings would push p off the screen.
        alike = [own for own in _SETTINGS_COLUMNS if own in table and table[own].nunique() < 2]
        shown = (table.sort_values("p") if "p" in table else table).head(10).drop(columns=alike)
        rows = shown.dropna(axis=1, how="all").to_html(
            index=False, float_format="{:.3g}".format, na_rep=""
        )
        return (
            f"<p><b>{model}</b></p><ul>{''.join(f'<li>{text}</li>' for text in findings)}</ul>"
            f"<p>{title} ({len(shown)} of {len(table):,} rows):</p>"
            f'<div style="white-space: nowrap; overflow-x: auto">{rows}</div>'
        )

    @cached_property
    def _headlines(self) -> list[str]:
        from nipype_spn.report import headlines

        with tempfile.TemporaryDirectory() as folder:
            return headlines(self.save(folder))

    def save(self, folder: str | Path) -> Path:
        """Write the tables into ``folder/group``, named as the command names them.

        Parameters
        ----------
        folder : path
            It is made if need be. A model of the same label in it is replaced.

        Returns
        -------
        Path
            The folder, which ``nipype-spn-report`` and ``ModelResults`` open.
        """
        folder = Path(folder).absolute()
        options = {k: v for own in self._record["Settings"].values() for k, v in own.items()}
        if notice := replaced_model(folder, Settings.from_options(options)):
            warn(notice)
        with tempfile.TemporaryDirectory() as scratch:
            files = self._out.save(scratch, Settings=options, Warnings=self.warnings)
            receipt = model_receipt(folder, self._record["Model"])
            publish_model(list(map(Path, files)), receipt, self._record)
        return folder

    def report(self, path: str | Path = "report.html") -> Path:
        """Write the report as one HTML file, with its figures and methods.

        Parameters
        ----------
        path : path
            The file to write.

        Returns
        -------
        Path
            That file.
        """
        from nipype_spn.report import build_report

        with tempfile.TemporaryDirectory() as folder:
            return write_bytes(Path(path).absolute(), build_report(self.save(folder)).read_bytes())

    def plot(
        self, figure: str | None = None, *, scale: int | None = None, **options: Any
    ) -> "Figure":
        """Draw the main figure, or another of the report's.

        Parameters
        ----------
        figure : str, optional
            The name of a function of :mod:`nipype_spn.report`, without ``plot_``.
        scale : int, optional
            The wavelet scale. By default, the first.
        **options
            That function's own, such as ``term="group"``.

        Returns
        -------
        matplotlib.figure.Figure
            Jupyter shows it; its ``savefig`` writes it to a file.
        """
        from nipype_spn import report
        from nipype_spn.presentation.style import shown_in_notebooks

        figure = figure or self._main_figure()
        if figure not in self._figures:
            raise SettingsError(
                f"There is no figure {figure!r}; choose from {', '.join(self._figures)}."
            )
        with tempfile.TemporaryDirectory() as folder:
            results = report.ModelResults(self.save(folder), scale=scale)
            return shown_in_notebooks(getattr(report, f"plot_{figure}")(results, **options))

    def _main_figure(self) -> str:
        return self._figures[0]


class SpnResults(Results):
    """The :class:`Results` of :func:`~nipype_spn.analyze_spn`.

    Attributes
    ----------
    edges : DataFrame
        Each term's test on each edge, in Fisher z. ``sign`` is 1 or -1 for a significant gain or
        loss.
    systems : DataFrame
        Each term's test within and between systems, where the regions have systems.
    nodes : DataFrame
        Each term's test on each region's mean wavelet coefficient, where there are conditions.
    contrasts : DataFrame
        Follow-up contrasts on edges: pairs of levels, trends and simple effects.
    components : DataFrame
        The components of the network-based statistic.
    means : DataFrame
        Each edge's test against the mean of all edges, which gives the mean networks.
    zero : DataFrame
        Each edge's test against zero.
    sizes : DataFrame
        Every network, with its number of edges.
    """

    _short: ClassVar = {
        "edges": "edgetests",
        "means": "meanspn",
        "systems": "systemtests",
        "nodes": "nodetests",
        "contrasts": "edgecontrasts",
        "components": "nbscomponents",
        "sizes": "spnsizes",
        "zero": "zerotests",
    }
    _figures = (
        "differential_spn",
        "mean_spns",
        "edge_evidence",
        "motion",
        "pairwise_spns",
        "uncorrected_spn",
        "node_degree",
        "convergence",
        "systems",
        "system_contrasts",
        "connectogram",
        "edges_by_region",
        "subject_values",
    )

    def _main_figure(self) -> str:
        return self._figures[0 if "edgetests" in self.tables else 1]


class CostResults(Results):
    """The :class:`Results` of :func:`~nipype_spn.analyze_cost`.

    Attributes
    ----------
    metrics : DataFrame
        Each subject's value of each metric, in each cell.
    tests : DataFrame
        Each term's test on each metric.
    matched : DataFrame
        The tests of topology at matched strength. They need series.
    adjusted : DataFrame
        The tests with weighted cost as a covariate.
    contrasts : DataFrame
        Follow-up contrasts: pairs of levels, trends and simple effects.
    behavior : DataFrame
        Each score's regression on each metric.
    regional : DataFrame
        Each region's efficiency and degree, averaged over costs.
    curves : DataFrame
        The metrics at each cost.
    hubs : DataFrame
        The regions, ranked by efficiency.
    """

    _short: ClassVar = {
        "tests": "metrictests",
        "metrics": "metrics",
        "matched": "matchedtests",
        "adjusted": "adjustedtests",
        "behavior": "behaviortests",
    }
    _figures = (
        "metrics",
        "matched",
        "cost_curves",
        "hubs",
        "behavior",
        "scores",
        "motion",
        "sensitivity",
        "subject_curves",
        "regional_effects",
    )


class SubnetworkResults(Results):
    """The :class:`Results` of :func:`~nipype_spn.analyze_subnetworks`.

    Attributes
    ----------
    partition : DataFrame
        Each region's module.
    metrics : DataFrame
        Each subject's metrics within and between modules, in each cell.
    tests : DataFrame
        Each term's test on each metric.
    adjusted : DataFrame
        The tests with weighted cost as a covariate.
    contrasts : DataFrame
        Follow-up contrasts: pairs of levels, trends and simple effects.
    permutations : DataFrame
        Paired permutation tests of each level against its reference.
    behavior : DataFrame
        Each score's regression on each metric.
    selection : DataFrame
        How well the metrics that ridge regression selects predict a condition or a score.
    """

    _short: ClassVar = {
        "tests": "subnetworktests",
        "metrics": "subnetworkmetrics",
        "contrasts": "desc-subnetworks_contrasts",
        "adjusted": "desc-subnetworks_adjustedtests",
        "behavior": "desc-subnetworks_behaviortests",
        "permutations": "subnetworkpermutations",
    }
    _figures = (
        "modules",
        "module_matrices",
        "module_changes",
        "partial_regressions",
        "module_network",
        "filtered_means",
        "module_metrics",
        "scores",
        "motion",
    )
