"""Put on record the subjects and runs that INPUT shows traces of, and that will not be analysed."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence

from nipype_spn.errors import SpnWarning
from nipype_spn.io.bids import BidsFile, canonical
from nipype_spn.io.catalog.common import ALL_ANALYSES, Exclusion
from nipype_spn.io.study.selection import acquisition_filters, in_order, passes

ONE_ACQUISITION = ("sub", "ses", "task", "run")


def absences(
    subjects: Sequence[str],
    runs: Collection[Mapping[str, str]],
    files: Iterable[BidsFile],
    filters: Mapping[str, Sequence[str]],
) -> list[Exclusion]:
    """Warn of what preprocessing or a filter left without data.

    Parameters
    ----------
    subjects
        Those asked for.
    runs
        The entities of every run that has data, whatever the filters.
    files
        The files in the subjects' folders, where confounds give a lost run away.
    filters
        The values allowed for each entity.
    """
    filters = acquisition_filters(filters)
    empty = set(subjects) - {f"sub-{run['sub']}" for run in runs if passes(run, filters)}
    others, known = set(subjects) - empty, set(map(_acquisition, runs))
    lost = dict.fromkeys(
        name
        for file in files
        if file.entities.get("desc") == "confounds"
        and f"sub-{file.entities['sub']}" in others
        and passes(file.entities, filters)
        and (name := _acquisition(file.entities)) not in known
    )
    found = []
    for kind, items, reason in (
        ("subject", [name for name in subjects if name in empty], "no run that was asked for"),
        ("run", list(lost), "confounds but no preprocessed data"),
    ):
        found += [(kind, item, ALL_ANALYSES, f"it has {reason}") for item in items]
        if items:
            message = (
                f"Left out for having {reason}: {in_order(items)}. Check that their preprocessing "
                "finished."
            )
            warnings.warn(message, SpnWarning, stacklevel=1)
    return found


def _acquisition(entities: Mapping[str, str]) -> str:
    own = (key for key in ONE_ACQUISITION if key in entities)
    return "_".join(f"{key}-{canonical(key, entities[key])}" for key in own)
