"""Options of the cost-integrated analysis."""

from dataclasses import dataclass
from typing import Any

from nipype_spn.settings._section import Section

PRESETS: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True, kw_only=True)
class CostSettings(Section):
    """Options of the cost-integrated analysis."""

    title = "Cost and topology"
