"""A model's published tables, read on demand."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from nipype_spn.errors import InputError, SettingsError, SpnWarning
from nipype_spn.outputs.kinds import EXCLUSIONS, Output
from nipype_spn.outputs.loose import loose_model
from nipype_spn.outputs.publishing import merged_exclusions
from nipype_spn.outputs.reader import read_output, read_sidecar
from nipype_spn.outputs.writer import file_name
from nipype_spn.readers.tables.tables import listed
from nipype_spn.settings import Settings
from nipype_spn.stats.design import prepare_design
from nipype_spn.stats.levels import natural_key
from nipype_spn.stats.model_matrix import SUBJECT, factors_of
from nipype_spn.study.tables import CELLS, REGIONS

_RECEIPT_END = "_files.json"
_AGAIN = "run the group level again."


class ModelResults:
    """The output tables of one model, at one wavelet scale: what every figure is drawn from.

    Parameters
    ----------
    output_dir : path
        The command's ``OUTPUT``, or a folder with the ``derivatives`` of embedded stages.
    model : str, optional
        The label in ``group/model-<label>_*``. By default, the model written last.
    scale : int, optional
        The wavelet scale. By default, the model's first.

    Attributes
    ----------
    label : str
        The model's label.
    scale : int or None
        The scale in use; ``None`` if the matrices have none.
    files : list of Path
        The model's files.
    """

    def __init__(
        self, output_dir: str | Path, model: str | None = None, scale: int | None = None
    ) -> None:
        self.output_dir = Path(output_dir).absolute()
        path, self._prefix = _find_receipt(self.output_dir, model), ""
        if path is None:
            paths = (own for own in self.output_dir.rglob("*") if own.is_file())
            self.files, self._receipt = loose_model(paths, self.output_dir)
            self.label = model or self._receipt["Model"]
        else:
            self.label, self._receipt = label_of(path), read_sidecar(path)
            if not self._receipt.get("Complete"):
                raise InputError(
                    f"belongs to a model that failed or was interrupted; {_AGAIN}", path
                )
            self.files = [path.with_name(name) for name in self._receipt["Files"]]
            self._prefix = f"model-{self.label}_"
        self._tables: dict[Path, pd.DataFrame] = {}
        if scale is not None and scale not in self.scales:
            raise SettingsError(
                f"Model {self.label} has no scale {scale}; it has {listed(self.scales) or 'none'}."
            )
        self.scale = next(iter(self.scales), None) if scale is None else scale

    def each_scale(self) -> Iterator[Self]:
        """Go through the model's wavelet scales.

        Yields
        ------
        ModelResults
            These results at each scale; once, if they have none.
        """
        scales: Sequence[int | None] = self.scales
        for scale in scales or [None]:
            view = copy.copy(self)
            view.scale = scale
            yield view

    def path(self, output: Output | str, desc: str | None = None) -> Path | None:
        """Find a table's file.

        Parameters
        ----------
        output : str
            The end of a table's name: ``"edgetests"`` for ``model-<label>_edgetests.tsv``.
        desc : str, optional
            The label after ``desc-``, if the name has one.

        Returns
        -------
        Path or None
            ``None`` if the model has no such table.
        """
        kind = Output(output, "") if isinstance(output, str) else output
        name = self._prefix + file_name(kind, {"desc": desc} if desc else None)
        return next((path for path in self.files if path.name == name), None)

    def table(
        self, output: Output | str, desc: str | None = None, *, all_scales: bool = False
    ) -> pd.DataFrame:
        """Read one of the model's tables.

        Parameters
        ----------
        output : str
            The end of a table's name: ``"edgetests"`` for ``model-<label>_edgetests.tsv``.
        desc : str, optional
            The label after ``desc-``, if the name has one.
        all_scales : bool
            Whether to keep the rows of the other scales too.

        Returns
        -------
        DataFrame
            Empty if the model has no such table.
        """
        table = self._read(self.path(output, desc))
        if output in (EXCLUSIONS, EXCLUSIONS.suffix) and not self._prefix:
            parts = [own for own in self.files if own.name.endswith(file_name(EXCLUSIONS))]
            table = merged_exclusions(map(self._read, parts)) if parts else table
        if all_scales or "scale" not in table or len(self.scales) < 2:
            return table.copy(deep=False)
        return table[table["scale"].isna() | (table["scale"] == self.scale)]

    def _read(self, path: Path | None) -> pd.DataFrame:
        if path is None:
            return pd.DataFrame()
        if path not in self._tables:
            self._tables[path] = read_output(path)
        return self._tables[path]

    def _first_with(self, *columns: str) -> Path | None:
        """Find the first table that has these columns, whichever analysis wrote it."""
        for path in self.files:
            if path.suffix == ".tsv" and {*columns} <= {*read_sidecar(path).get("Columns", ())}:
                return path
        return None

    def require(self, output: Output | str, desc: str | None = None) -> pd.DataFrame:
        """Read a table that a figure cannot do without; raise an error if it has no rows.

        Parameters
        ----------
        output : str
            The end of a table's name: ``"edgetests"`` for ``model-<label>_edgetests.tsv``.
        desc : str, optional
            The label after ``desc-``, if the name has one.

        Returns
        -------
        DataFrame
            This scale's rows.
        """
        table = self.table(output, desc)
        if table.empty:
            suffix = output if isinstance(output, str) else output.suffix
            raise InputError(
                f"model {self.label} has no rows of _{suffix}.tsv; choose a model that has.",
                self.output_dir,
            )
        return table

    def sidecar(self, output: Output | str, desc: str | None = None) -> dict[str, Any]:
        """Read a table's JSON sidecar, which explains its columns and lists its settings.

        Parameters
        ----------
        output : str
            The end of a table's name: ``"edgetests"`` for ``model-<label>_edgetests.tsv``.
        desc : str, optional
            The label after ``desc-``, if the name has one.

        Returns
        -------
        dict
            Empty if the model has no such table.
        """
        path = self.path(output, desc)
        return read_sidecar(path) if path else {}

    def recorded(self, key: str, default: Any = None) -> Any:
        """Read a field of ``model-<label>_files.json``.

        Parameters
        ----------
        key : str
            The field, such as ``"Settings"``.
        default : object
            What to return if it is absent.

        Returns
        -------
        object
            The field's value.
        """
        return self._receipt.get(key, default)

    @cached_property
    def settings(self) -> Settings:
        """The settings that were used, with defaults for the sections that are not on record."""
        tables = self.recorded("Settings", {}).values()
        return Settings.from_options({name: v for table in tables for name, v in table.items()})

    def has_settings(self, section: str) -> bool:
        """Tell whether a section of the settings is on record.

        Parameters
        ----------
        section : str
            Its name, such as ``"wavelet"``.

        Returns
        -------
        bool
            False if ``settings`` has only that section's defaults to offer.
        """
        return section in self.recorded("Settings", {})

    @property
    def alpha(self) -> float:
        """The significance level."""
        return self.settings.model.alpha

    @cached_property
    def scales(self) -> list[int]:
        """The model's wavelet scales; none for ready-made matrices."""
        scales = self.table(CELLS, all_scales=True).get("scale", pd.Series())
        return sorted(int(scale) for scale in scales.dropna().unique())

    @cached_property
    def design(self) -> pd.DataFrame:
        """A row per cell and scale, with each factor's reference level first."""
        cells = self.table(CELLS, all_scales=True)
        if cells.empty:
            return cells
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpnWarning)  # They are on record already.
            return prepare_design(cells, self.settings.model)

    @cached_property
    def _sample(self) -> pd.DataFrame:
        """The design; in a model without one, its long table of subjects' measures."""
        if len(self.design):
            return self.design
        return self._read(self._first_with(SUBJECT, "metric", "value"))

    @cached_property
    def factors(self) -> list[str]:
        """The model's factors, those between subjects first."""
        names = self.settings.model.variables
        if self.design.empty:
            return [name for name in names if name in self._sample]
        return sorted(factors_of(self.design, names), key=self.is_within)

    @property
    def main_factors(self) -> list[str]:
        """The factors that are not merely covariates."""
        return [name for name in self.factors if name not in self.settings.model.covariates]

    @property
    def scale_design(self) -> pd.DataFrame:
        """The design's rows at this scale."""
        design = self.design
        return design if self.scale is None else design[design["scale"] == self.scale]

    def is_within(self, factor: str) -> bool:
        """Tell whether a factor varies within some subject.

        Parameters
        ----------
        factor : str
            A column of the design.

        Returns
        -------
        bool
            False for a between-subject factor.
        """
        return bool((self._sample.groupby(SUBJECT, observed=True)[factor].nunique() > 1).any())

    @cached_property
    def references(self) -> dict[str, str]:
        """Each factor's reference level."""
        if not self.design.empty:
            return {name: self.design[name].cat.categories[0] for name in self.factors}
        tests = self._read(self._first_with("term", "reference", "F"))
        tests = tests.reindex(columns=["term", "reference"]).dropna()
        tests = tests[tests["term"].isin(self.settings.model.variables)]
        return dict(zip(tests["term"], tests["reference"], strict=True))

    @cached_property
    def regions(self) -> pd.DataFrame:
        """The regions by name, with ``x``, ``y`` and ``z`` in mm, NaN where unknown."""
        regions = self.table(REGIONS).reindex(columns=["name", *"xyz"])
        if regions.empty and (path := self._first_with("node_a", "node_b")):
            ends = self._read(path)
            regions["name"] = pd.concat([ends["node_a"], ends["node_b"]]).unique()
        return regions.set_index("name").astype(float)

    @property
    def subjects(self) -> int:
        """How many subjects the model has."""
        return self._sample[SUBJECT].nunique() if len(self._sample) else 0

    def cells(
        self, table: pd.DataFrame, factors: Sequence[str] | None = None
    ) -> list[tuple[str, pd.DataFrame]]:
        """Split a table by its combinations of levels.

        Parameters
        ----------
        table : DataFrame
            With a column for some of the factors.
        factors : list of str, optional
            Those to split by. By default, the model's.

        Returns
        -------
        list of (str, DataFrame)
            Each combination's name and rows, reference levels first.
        """
        names = [name for name in (self.factors if factors is None else factors) if name in table]
        if not names:
            return [("all subjects", table)]
        parts = [
            (dict(zip(names, map(str, levels), strict=True)), rows)
            for levels, rows in table.groupby(names, observed=True, sort=False)
        ]
        parts.sort(
            key=lambda part: [
                (level != self.references.get(name), natural_key(level))
                for name, level in part[0].items()
            ]
        )
        return [(", ".join(map(level_name, own, own.values())), rows) for own, rows in parts]

    @cached_property
    def warnings(self) -> list[str]:
        """The distinct warnings of the receipt and of the sidecars."""
        sidecars = (read_sidecar(path) for path in self.files if path.suffix == ".json")
        records = (self._receipt, *sidecars)
        return list(dict.fromkeys(text for own in records for text in own.get("Warnings", ())))


def level_name(factor: str, level: str) -> str:
    """Name a level, with its factor where it would say nothing alone (session 1, sex F)."""
    speaks = len(level) > 1 and any(character.isalpha() for character in level)
    return level if speaks else f"{factor} {level}"


def label_of(receipt: str | Path) -> str:
    """Return the label of the model whose receipt this is."""
    return Path(receipt).name.removeprefix("model-").removesuffix(_RECEIPT_END)


def _find_receipt(output_dir: Path, model: str | None) -> Path | None:
    paths = sorted((output_dir / "group").glob(f"model-*{_RECEIPT_END}"))
    receipts = {label_of(path): path for path in paths}
    if not receipts:
        return None
    if model is None:
        return max(paths, key=lambda path: path.stat().st_mtime_ns)
    if model not in receipts:
        raise InputError(f"has no model {model!r}; choose from {listed(receipts)}.", output_dir)
    return receipts[model]
