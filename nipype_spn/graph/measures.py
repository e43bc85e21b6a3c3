"""Measures of one binary graph that have no kernel: σ, bctpy's by name, and the user's own."""

import importlib
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from nipype_spn.errors import SettingsError
from nipype_spn.graph.regional import REGIONAL_MEASURES
from nipype_spn.graph.small_world import SIGMA, small_world_sigma

_NAME = re.compile(r"(?:(?P<module>\w[\w.]*):)?(?P<function>[^\W\d]\w*)(?:\[(?P<part>\d+)\])?")
# NumPy's filler for a masked value. bctpy leaves it as the eccentricity of an isolated node.
_UNDEFINED = 1e20


@dataclass(frozen=True)
class Measure:
    """A function of an (N, N) graph of 0.0 and 1.0; ``part`` picks one of several results."""

    name: str
    function: Callable[[np.ndarray], Any]
    part: int | None = None

    @classmethod
    def of(cls, metric: str | Callable[[np.ndarray], Any], seed: int) -> Self:
        """Take a function, a bctpy name or ``module:function``; a name can end in ``[i]``."""
        if callable(metric):
            return cls(getattr(metric, "__name__", type(metric).__name__), metric)
        if metric == SIGMA:
            return cls(metric, partial(small_world_sigma, seed=seed))
        match = _NAME.fullmatch(metric)
        if not match:
            raise _unknown(metric)
        if match["module"]:
            function = _imported(match["module"], match["function"])
        else:
            function = _from_bctpy(match["function"], seed)
        part = int(match["part"]) if match["part"] else None
        return cls(metric.rpartition(":")[2], function, part)

    def __call__(self, graph: np.ndarray) -> float:
        """Return the measure, or its mean where it has a value for each node; NaN if undefined."""
        try:
            # Many measures are 0/0 at the extreme costs; whoever integrates them says so once.
            with np.errstate(all="ignore"):
                result = self.function(graph)
            if self.part is not None:
                result = result[self.part]
            values = None if isinstance(result, tuple) else _floats(result)
        except Exception as error:
            raise SettingsError(
                f"The metric {self.name} failed on a graph of {int(graph.sum()) // 2} edges "
                f"({type(error).__name__}: {error}); choose one that works on an adjacency "
                "matrix alone."
            ) from error
        if values is None:
            raise SettingsError(
                f"The metric {self.name} gives {len(result)} results; choose one, counting from 0, "
                f"as in {self.name}[0]."
            )
        if result is None or values.shape not in ((), (len(graph),)):
            raise SettingsError(
                f"The metric {self.name} gives neither one number nor one for each region; wrap it "
                "in a function that does."
            )
        return float(values.mean())


def _floats(result: Any) -> np.ndarray:
    """Turn a result into floats, with NaN for what is masked, infinite or stands in for either."""
    values: np.ndarray = np.ma.filled(np.ma.asarray(result, float), np.nan)
    return np.where(np.isinf(values) | (np.abs(values) == _UNDEFINED), np.nan, values)


def _unknown(metric: str) -> SettingsError:
    if metric in REGIONAL_MEASURES:
        return SettingsError(
            f"{metric} has a value for each region; give it to analyze_cost or --cost-metrics."
        )
    if metric.removeprefix("regional_") == "participation":
        return SettingsError(
            "Participation needs modules, so it is no cost metric; --analyses subnetworks tests it "
            "in every region."
        )
    return SettingsError(
        f"{metric!r} is not a built-in metric, a bctpy function or a module:function; see "
        "--cost-metrics in nipype-spn --help-all."
    )


def _imported(module: str, name: str) -> Callable[[np.ndarray], Any]:
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise SettingsError(
            f"The metric {module}:{name} cannot be imported ({error}); check its name, and put "
            "its module on PYTHONPATH."
        ) from error


def _from_bctpy(name: str, seed: int) -> Callable[[np.ndarray], Any]:
    import bct

    function = getattr(bct, name, None)
    if not inspect.isfunction(function):
        raise _unknown(name)
    if name == "charpath":  # It takes distances, and would accept an adjacency matrix silently.
        return lambda graph: bct.charpath(bct.distance_bin(graph), include_infinite=False)
    if "seed" in inspect.signature(function).parameters:
        return partial(function, seed=seed)
    return function
