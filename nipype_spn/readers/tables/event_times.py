"""Fit a run's events to its length: tell a scan that was stopped from times in another unit."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nipype_spn.errors import InputError, RunTooShort, SpnWarning
from nipype_spn.readers.tables.tables import line_of, listed

#: Stands in for the run's length where that is unknown, in seconds.
_LONGEST_RUN = 6 * 3600.0
#: A task of more seconds than this, and an event of more than that, is likelier in milliseconds.
_LONGEST_TASK, _LONGEST_EVENT = 2 * 3600.0, 1000.0
#: How far an event may outlast the run without remark, in seconds.
_OVERRUN = 10.0


class EventsOutsideRun(RunTooShort):
    """The run ends before any of its events could count, as a false start does."""


class LostEvent(NamedTuple):
    """An event that was left out or cut short."""

    #: Where it was given, such as ``line 7``.
    place: str
    condition: str
    #: How much of it is lost; NaN if its duration is unknown.
    seconds: float
    reason: str
    #: How much of it the run's end took, if that is the reason.
    by_the_end: Literal["whole", "part"] | None = None


def lose(trials: pd.DataFrame, which: pd.Series, reason: str) -> list[LostEvent]:
    """Put some rows on record."""
    rows = trials.loc[which, ["condition", "duration"]].itertuples() if which.any() else ()
    return [LostEvent(line_of(trials, row), name, seconds, reason) for row, name, seconds in rows]


def check_times(
    events: pd.DataFrame,
    chosen: pd.Series,
    run_seconds: float | None,
    repetition_time: float | None,
    name: str,
) -> list[LostEvent]:
    """Refuse times that are not in seconds, and return what the run's end cuts off the chosen."""
    # Where the gaps alone are chosen, all events bound them.
    trials = events[chosen] if chosen.any() else events
    _warn_of_scans(events, run_seconds, repetition_time, name)
    end = _LONGEST_RUN if run_seconds is None else run_seconds
    limit = "any run's end" if run_seconds is None else f"the run's end at {end:g} s"
    onsets, durations = trials["onset"], trials["duration"]
    starts = onsets.to_numpy()
    if starts.max() < end and (starts + np.nan_to_num(durations.to_numpy())).max() <= end:
        return []
    late = onsets >= end
    for row in trials.index[late][:1]:
        if remedy := _why_not_stopped_early(events, run_seconds, repetition_time):
            raise InputError(
                f"{line_of(trials, row)} has the onset {onsets[row]:g}, past {limit}; {remedy}.",
                name,
            )
    # A block may be far longer than a false start, but not than the task that it is part of.
    spans_all = (onsets < onsets.max()) & (durations > 2 * (onsets.max() - onsets.min()))
    too_long = spans_all | (durations >= _LONGEST_EVENT) | (repetition_time is None)
    for row in trials.index[(durations > 2 * end) & too_long][:1]:
        raise InputError(
            f"{line_of(trials, row)} has the duration {durations[row]:g}, far past {limit}; "
            "give durations in seconds, not milliseconds.",
            name,
        )
    excess = onsets + durations - end
    shortened = lose(trials.assign(duration=excess), ~late & (excess > _OVERRUN), f"cut at {limit}")
    dropped = lose(trials, late, f"starts after {limit}")
    for event in shortened[:1]:
        warn(f"{name}: {event.place} ends {event.seconds:g} s past {limit}, and is cut there.")
    if dropped:
        warn(
            f"{name}: {len(dropped)} of {len(trials)} events start after {limit} and are left out "
            f"({listed((event.place for event in dropped), 4)}); unless the scan was stopped "
            "early, check the TR and that the times are in seconds."
        )
    shortened = [event._replace(by_the_end="part") for event in shortened]
    return shortened + [event._replace(by_the_end="whole") for event in dropped]


def _warn_of_scans(
    trials: pd.DataFrame, run_seconds: float | None, repetition_time: float | None, name: str
) -> None:
    """Point out events that would fill the run as scans, and leave much of it empty as seconds."""
    if run_seconds is None or repetition_time is None or repetition_time < 1.5:
        return
    if len(trials) > 2 and _fill_as_scans(trials, run_seconds, repetition_time, 0.85):
        warn(
            f"{name}: the events end at {_last_end(trials):g} s of the run's {run_seconds:g} s, "
            "which is about its number of volumes; if the times are in scans, give them in seconds."
        )


def warn(message: str) -> None:
    """Give a caveat about a run's events."""
    warnings.warn(message, SpnWarning, stacklevel=3)


def _why_not_stopped_early(
    trials: pd.DataFrame, run_seconds: float | None, repetition_time: float | None
) -> str | None:
    """Return the remedy for onsets past the run's end, unless a short scan explains them."""
    onsets, end = trials["onset"].to_numpy(), run_seconds or _LONGEST_RUN
    check = "check the TR, and that these are this run's events, timed from its first volume"
    if run_seconds is None or onsets.max() > max(10 * end, _LONGEST_TASK):
        if onsets.max() < 1000 * max(end, _LONGEST_TASK):
            return "the onsets seem to be in milliseconds: give onsets and durations in seconds"
        return check
    if repetition_time is None or onsets.min() > max(end, _LONGEST_EVENT):
        return check
    whole = any(np.allclose(t, t.round(), 0, 0.02) for t in (onsets, onsets * repetition_time))
    if _fill_as_scans(trials, run_seconds, repetition_time, 0.75 if whole else 0.93):
        return (
            "the onsets seem to be in scans: give onsets and durations in seconds, or, if the "
            "scan was stopped early, delete the events after its end"
        )
    return None


def _fill_as_scans(trials: pd.DataFrame, end: float, repetition_time: float, least: float) -> bool:
    volumes = end / repetition_time
    return trials["onset"].max() < volumes and least <= _last_end(trials) / volumes <= 1.05


def _last_end(trials: pd.DataFrame) -> float:
    return float((trials["onset"] + trials["duration"].fillna(0)).max())
