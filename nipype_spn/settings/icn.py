"""Options of the intrinsic-network analysis."""

from dataclasses import dataclass
from typing import Any

from nipype_spn.settings._section import Section

PRESETS: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True, kw_only=True)
class IcnSettings(Section):
    """Options of the intrinsic-network analysis."""

    title = "Intrinsic networks"
