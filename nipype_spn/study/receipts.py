"""What the participant level leaves for the group level: a receipt for each set of files."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from nipype_spn.errors import InputError, InputProblems, warn
from nipype_spn.outputs.kinds import FORMAT_VERSION, Output
from nipype_spn.outputs.reader import read_output, read_sidecar
from nipype_spn.outputs.stamps import content_stamp, same_stamp
from nipype_spn.outputs.text import in_order
from nipype_spn.outputs.writer import file_name
from nipype_spn.readers.bids import leading_entities
from nipype_spn.readers.runs import Run
from nipype_spn.settings import Settings
from nipype_spn.settings.connectivity import SHAPING_OPTIONS
from nipype_spn.settings.study import layer_options, option_values, spell_option, with_options
from nipype_spn.stats.levels import natural_key
from nipype_spn.study.atlas import StudyAtlas
from nipype_spn.study.band_series import BAND_SERIES_COLUMN
from nipype_spn.study.shortfalls import Shortfall
from nipype_spn.study.tables import BAND_SERIES, INDEX, Record, records_of

RUN_AGAIN = "run the participant level for it again"
# These choose files, and change no matrix that is made from them.
_CHOICES = ("atlas", "atlas_labels", "space", "repetition_time", "series_layout")
_LABELS = "region labels"


@dataclass(frozen=True)
class Receipt:
    """A set of published files, and how they were made."""

    path: Path
    content: Mapping[str, Any]

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a receipt, and make sure that the files it lists are there."""
        content = read_sidecar(path)
        if not content.get("Complete"):
            raise InputError(f"belongs to a run that failed or was interrupted; {RUN_AGAIN}.", path)
        for file in map(path.with_name, content["Files"]):
            if not file.exists():
                raise InputError(f"is missing from its run's outputs; {RUN_AGAIN}.", file)
        return cls(path, content)

    def file(self, kind: Output, desc: str | None = None) -> Path | None:
        """Return the set's one file of a kind."""
        ending = file_name(kind, {"desc": desc} if desc else None)
        names = (name for name in self.content["Files"] if name.endswith(ending))
        return next(map(self.path.with_name, names), None)

    @property
    def run(self) -> Run:
        """The run behind a set of matrices."""
        stated = self.content["Run"]
        return Run(
            path=Path(stated["Source"]),
            kind=stated["Kind"],
            entities=stated["Entities"],
            factors=stated["Factors"],
            repetition_time=stated["RepetitionTime"],
            start_time=stated["StartTime"],
            mean_fd=stated.get("MeanFramewiseDisplacement"),
        )

    @property
    def shortfall(self) -> Shortfall | None:
        """What the run lacks for having ended too soon."""
        stated = self.content.get("Shortfall")
        return Shortfall(**stated) if stated else None

    def index(self) -> list[Record]:
        """Describe each of a run's matrices, with its path; a false start has none."""
        if self.shortfall and self.shortfall.lacks == "use":
            return []
        rows = records_of(read_output(self.file(INDEX) or self.path, texts=["checksum"]))
        series = self.file(BAND_SERIES)
        for row in rows:
            content, stored = row.pop("checksum", None), isinstance(row["file"], str)
            row["file"] = str(self.path.with_name(row["file"])) if stored else None
            if series:
                row[BAND_SERIES_COLUMN] = f"{series}#{content}" if stored else None
        return rows


def receipt_path(output_dir: Path, run: Run) -> Path:
    """Return where the receipt of a run's matrices goes."""
    return output_dir / run.folder / f"{run.stem}_files.json"


def find_receipts(output_dir: Path) -> list[Run]:
    """List the runs that have a receipt, complete or not; each one's path is the receipt's."""
    patterns = ("sub-*/func/*_files.json", "sub-*/*/func/*_files.json")
    paths = [path for pattern in patterns for path in output_dir.glob(pattern)]
    runs = (
        Run(path=path, kind="matrix", entities=leading_entities(path.name))
        for path in sorted(paths, key=lambda path: natural_key(path.name))
    )
    found = [run for run in runs if run.entities.get("desc") != "icn"]
    if not found:
        raise InputError(
            "holds no participant outputs; run the participant level first.", output_dir
        )
    return found


def run_record(
    run: Run, atlas: StudyAtlas | None, settings: Settings, shortfall: Shortfall | None = None
) -> dict[str, Any]:
    """Describe a run, and the options that shape its matrices, for its receipt."""
    options = option_values(settings)
    choices = {name: options[name] for name in _CHOICES if options[name] is not None}
    if Path(choices.get("atlas", "")).is_file():
        choices["atlas"] = str(Path(choices["atlas"]).absolute())
    return {
        "Run": {
            "Source": run.path.name,
            "Kind": run.kind,
            "Entities": dict(run.entities),
            "Factors": dict(run.factors),
            "RepetitionTime": run.repetition_time,
            "StartTime": run.start_time,
            "MeanFramewiseDisplacement": run.mean_fd,
        },
        "Atlas": atlas and {"Label": atlas.label, "Fingerprint": atlas.fingerprint},
        "Settings": {name: options[name] for name in SHAPING_OPTIONS},
        "Choices": choices,
        "Stamps": source_stamps(run, settings.atlas.atlas_labels),
        **({"Shortfall": shortfall._asdict()} if shortfall else {}),
        **({"FormatVersion": FORMAT_VERSION} if settings.execution.matrix_format == "h5" else {}),
    }


def source_stamps(run: Run, labels: Path | None = None) -> dict[str, Any]:
    """Stand for what a run's outputs are made from, as far as it is at hand."""
    files = {
        "data": run.path,
        "mask": run.mask,
        "confounds": run.confounds,
        "events": run.events,
        "outliers": run.outliers,
        "motion parameters": run.realignment,
        **{f"outlier file {place}": path for place, path in enumerate(run.outlier_files, 1)},
        _LABELS: labels,
    }
    facts: dict[str, Any] = {
        "TR": run.repetition_time,
        "start time": run.start_time,
        "volumes": run.volumes,
    }
    if run.kind == "matrix" or run.weights:
        facts |= {"weights": run.weights or "not stated", "layer": run.layer}
    facts |= {"parameter source": run.parameter_source}
    facts |= {"filter": run.filtered_hz and str(run.filtered_hz)}
    stamps = {role: content_stamp(path) for role, path in files.items() if path and path.is_file()}
    return stamps | {role: value for role, value in facts.items() if value is not None}


def require_unchanged(run: Run, stamps: Mapping[str, Any], labels: Path | None = None) -> None:
    """Refuse a run whose sources are no longer those that :func:`source_stamps` saw."""
    now = source_stamps(run, labels)
    if labels and stamps and _LABELS not in stamps:
        raise InputError(
            f"was processed without --atlas-labels; leave that option out, or {RUN_AGAIN}.",
            run.path,
        )
    if changed := [role for role, was in stamps.items() if not same_stamp(was, now.get(role, was))]:
        raise InputError(
            f"the participant level had other {' and '.join(changed)} for it; repeat that level.",
            run.path,
        )


def adopt_settings(
    receipts: Sequence[Receipt],
    settings: Settings,
    given: Collection[str],
    shaping: Sequence[str],
    free: Collection[str],
) -> Settings:
    """Return the settings with the ``shaping`` options that made the receipts; refuse a mixture.

    An option that the user has ``given`` must agree with them, unless it is ``free``: one that the
    group level has a use of its own for.
    """
    if not receipts:
        return settings
    defaults, asked = option_values(Settings()), option_values(settings)
    each = [{k: own.content["Settings"].get(k, defaults[k]) for k in shaping} for own in receipts]
    _refuse_mixture(receipts, each)
    if len(versions := {own.content["SoftwareVersion"] for own in receipts}) > 1:
        warn(f"The participant outputs come from several versions ({in_order(versions)}).")
    made = each[0]
    if clashes := [k for k in made if k in given and k not in free and made[k] != asked[k]]:
        raise InputProblems(
            f"{receipts[0].path}: was made with {spell_option(name, made[name])}, not "
            f"{spell_option(name, asked[name])}; leave that option out, or run the participant "
            "level again."
            for name in clashes
        )
    # With these, the model's saved settings can repeat the participant level too.
    choices = {k: v for k, v in receipts[0].content.get("Choices", {}).items() if k not in given}
    own = {name: asked[name] for name in free if name in given and asked[name] != []}
    return with_options(settings, layer_options(made | choices, own))


def _refuse_mixture(receipts: Sequence[Receipt], options: Sequence[Mapping[str, Any]]) -> None:
    users: dict[str, dict[str, Path]] = defaultdict(dict)
    for receipt, own in zip(receipts, options, strict=True):
        atlas = receipt.content.get("Atlas")
        atlas = atlas and "{Label} (regions {Fingerprint})".format(**atlas)
        for name, value in {**own, "atlas": atlas}.items():
            users[name].setdefault(spell_option(name, value), receipt.path)
    problems = []
    for values in users.values():
        if len(values) > 1:
            (first, first_path), (second, second_path), *_ = values.items()
            problems.append(
                f"{second_path}: was made with {second}, but {first_path.name} with {first}; run "
                "the participant level again with the same settings for all."
            )
    if problems:
        raise InputProblems(problems)
