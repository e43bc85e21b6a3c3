"""Runs that ended too soon: a false start is left out, and a scan that was stopped is cut."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import pandas as pd

from nipype_spn.errors import InputProblems, warn
from nipype_spn.outputs.kinds import Exclusion
from nipype_spn.readers.runs import Run
from nipype_spn.readers.tables.event_times import LostEvent
from nipype_spn.study.tables import LATE_EVENTS


class Shortfall(NamedTuple):
    """What a run lacks, from the worst: any use, all of its events, some, or the end of one."""

    lacks: Literal["use", "all events", "some events", "an ending"]
    #: The cause, and after a semicolon perhaps a remedy.
    reason: str

    @property
    def leaves_out(self) -> bool:
        """Whether nothing of the run can be used."""
        return self.lacks in ("use", "all events")


def cut_short(lost: Iterable[LostEvent]) -> Shortfall | None:
    """Say what the end of a run took from its events, if anything."""
    if not (cut := [event for event in lost if event.by_the_end]):
        return None
    if late := [event for event in cut if event.by_the_end == "whole"]:
        first = f"{late[0].place} {late[0].reason}"
        return Shortfall(
            "some events", f"the scan stopped before {len(late)} of its events: {first}"
        )
    return Shortfall("an ending", f"{cut[0].place} is {cut[0].reason}, by {cut[0].seconds:g} s")


def hits_most(shortfalls: Sequence[Shortfall | None]) -> bool:
    """Tell whether so many runs fall short that a setting is likelier at fault than the scans."""
    # That every run's last block outlasts it is a common design.
    hit = sum(own is not None and own.lacks != "an ending" for own in shortfalls)
    return hit > len(shortfalls) / 2


def refuse_most(runs: Sequence[Run], shortfalls: Sequence[Shortfall | None]) -> None:
    """Stop if most runs fall short."""
    if hits_most(shortfalls):
        pairs = zip(runs, shortfalls, strict=True)
        hit = [f"{run.path}: {own.reason}" for run, own in pairs if own]
        summary = (
            f"{len(hit)} of {len(runs)} runs are too short for their band, confounds or events, "
            "which are too many for false starts; check the TR, the band, --denoise, and that the "
            "events are in seconds from the first volume."
        )
        raise InputProblems([summary, *hit])


def with_late_events(index: pd.DataFrame, kept: int, lost: Iterable[LostEvent]) -> pd.DataFrame:
    """Note in a run's index how many events come after its end, if a fifth of them do."""
    late = sum(event.by_the_end == "whole" for event in lost)
    return index.assign(**{LATE_EVENTS: late}) if late >= (kept + late) / 5 else index


def judge_late_events(indices: Sequence[pd.DataFrame], names: Sequence[str]) -> list[pd.DataFrame]:
    """Stop if most runs, each correlated alone, lost events; else take that note off them."""
    hit = [
        f"{name}: the scan stopped before {index[LATE_EVENTS].max():g} of its events."
        for name, index in zip(names, indices, strict=True)
        if LATE_EVENTS in index
    ]
    if len(hit) > max(len(indices) / 2, 1):
        summary = (
            f"{len(hit)} of {len(indices)} runs end before their events do, which are too many for "
            "scans that were stopped; check repetition_time and that the events are in seconds "
            "from the first volume, or delete the events that come after the end."
        )
        raise InputProblems([summary, *hit])
    return [index.drop(columns=LATE_EVENTS, errors="ignore") for index in indices]


def on_record(run: Run, shortfall: Shortfall | None, scope: str) -> list[Exclusion]:
    """Warn of what a run lacks, and return its row for the table of exclusions."""
    if shortfall is None:
        return []
    reason = shortfall.reason.partition("; ")[0]
    fate = "is left out" if shortfall.leaves_out else "loses events"
    warn(f"{run.path.name}: {fate}: {reason}.")
    return [("run" if shortfall.leaves_out else "events", run.stem, scope, reason)]
