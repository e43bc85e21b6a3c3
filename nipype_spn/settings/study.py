"""Every section of options together."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import cache
from typing import Any, Self, get_type_hints

from nipype_spn.errors import SettingsError
from nipype_spn.settings._section import Section, options_of, with_parameters
from nipype_spn.settings.connectivity import (
    AtlasSettings,
    DenoiseSettings,
    EventSettings,
    WaveletSettings,
)
from nipype_spn.settings.cost import CostSettings
from nipype_spn.settings.execution import AnalysisSettings, ExecutionSettings, RandomSettings
from nipype_spn.settings.icn import IcnSettings
from nipype_spn.settings.inputs import ExclusionSettings, InputSettings
from nipype_spn.settings.model import BehaviorSettings, ModelSettings
from nipype_spn.settings.subnetworks import SubnetworkSettings

# Ways to say one thing: choosing either drops the other from the layers below.
_ALTERNATIVES = [
    ({"scale"}, {"frequency"}),
    ({"scale", "frequency"}, {"band_pass"}),
    ({"formula"}, {"within", "between", "covariates"}),
]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All options of a study, by section.

    :meth:`from_options` is the short way to make one. A section that is left out has its defaults.

    Parameters
    ----------
    analysis : AnalysisSettings
        Which analyses to run.
    inputs : InputSettings
        Where the files are, and which to use.
    atlas : AtlasSettings
        The regions.
    denoise : DenoiseSettings
        Confounds and scrubbing.
    events : EventSettings
        How events become conditions.
    wavelet : WaveletSettings
        The frequency band, and the correlation.
    exclusions : ExclusionSettings
        Limits on motion and missing data.
    model : ModelSettings
        The model, and the correction of its tests.
    behavior : BehaviorSettings
        Scores to relate to the networks.
    cost : CostSettings
        The analysis of strength and topology.
    subnetworks : SubnetworkSettings
        The analysis of modules.
    icn : IcnSettings
        The analysis of intrinsic networks.
    random : RandomSettings
        The seed.
    execution : ExecutionSettings
        Processes, memory and the cache.

    Examples
    --------
    >>> Settings.from_options({"scale": 3, "within": ["condition"]}).wavelet.scale
    (3,)
    """

    analysis: AnalysisSettings = field(default_factory=AnalysisSettings)
    inputs: InputSettings = field(default_factory=InputSettings)
    atlas: AtlasSettings = field(default_factory=AtlasSettings)
    denoise: DenoiseSettings = field(default_factory=DenoiseSettings)
    events: EventSettings = field(default_factory=EventSettings)
    wavelet: WaveletSettings = field(default_factory=WaveletSettings)
    exclusions: ExclusionSettings = field(default_factory=ExclusionSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    behavior: BehaviorSettings = field(default_factory=BehaviorSettings)
    cost: CostSettings = field(default_factory=CostSettings)
    subnetworks: SubnetworkSettings = field(default_factory=SubnetworkSettings)
    icn: IcnSettings = field(default_factory=IcnSettings)
    random: RandomSettings = field(default_factory=RandomSettings)
    execution: ExecutionSettings = field(default_factory=ExecutionSettings)

    @classmethod
    def from_options(cls, values: Mapping[str, Any]) -> Self:
        """Build the settings from options by name, whatever their sections.

        Parameters
        ----------
        values : dict
            Keys are the flags' names, as ``min_coverage`` for ``--min-coverage``. One value may
            stand for a list of one.

        Returns
        -------
        Settings
            With the default of every other option.

        Raises
        ------
        SettingsError
            If a name is no option, or a value is not allowed.
        """
        left = dict(values)
        built: dict[str, Any] = {}
        for name, section in sections().items():
            given = [declared.name for declared in options_of(section) if declared.name in left]
            built[name] = section(**{key: left.pop(key) for key in given})
        if left:
            raise SettingsError(
                f"{next(iter(left))!r} is not an option; see nipype-spn --help-all."
            )
        return cls(**built)

    def as_tables(self, *, execution: bool = True) -> dict[str, dict[str, Any]]:
        """Return the options that are set, by section, as plain values.

        Parameters
        ----------
        execution : bool
            Whether to include the section ``execution``, which changes no result.

        Returns
        -------
        dict of dict
            By section and then by option: numbers, text and lists, fit for JSON or TOML.
        """
        names = [name for name in sections() if execution or name != "execution"]
        return {name: getattr(self, name).as_inputs() for name in names}


@cache
def sections() -> dict[str, type[Section]]:
    """Map each section's name to its class, in the order that ``--help-all`` shows them."""
    return get_type_hints(Settings)


for _own in sections().values():
    _own.__doc__ = with_parameters(_own)


def option_values(settings: Settings) -> dict[str, Any]:
    """Return every option by name as a plain value; ``None`` where it is not set."""
    unset = dict.fromkeys(own.name for section in sections().values() for own in fields(section))
    return unset | {k: v for table in settings.as_tables().values() for k, v in table.items()}


def changed_options(settings: Settings) -> dict[str, Any]:
    """Return the options that are not at their default."""
    defaults = option_values(Settings())
    return {k: v for k, v in option_values(settings).items() if v != defaults[k]}


def with_options(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """Return the settings with other values for some options."""
    return Settings.from_options(layer_options(option_values(settings), values))


def spell_option(name: str, value: Any) -> str:
    """Write an option as the user would type it."""
    flag = "--" + name.replace("_", "-")
    if value is None or value == []:
        return f"the default {flag}"
    return f"{flag} {' '.join(map(str, value)) if isinstance(value, list) else value}"


def layer_options(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Merge options, later layers over earlier ones.

    Examples
    --------
    >>> layer_options({"frequency": [0.04], "alpha": 0.1}, {"scale": [3]})
    {'alpha': 0.1, 'scale': [3]}
    """
    merged: dict[str, Any] = {}
    for layer in layers:
        chosen = {name for name, value in layer.items() if value}
        for first, second in _ALTERNATIVES:
            dropped = (second if chosen & first else set()) | (first if chosen & second else set())
            merged = {name: value for name, value in merged.items() if name not in dropped}
        merged |= layer
    return merged


def only_options(values: Mapping[str, Any], allowed: Collection[str], user: str) -> Settings:
    """Build settings from keywords; refuse one that the function ``user`` could not obey."""
    for name in set(values).difference(allowed):
        near = get_close_matches(name, allowed, 1)
        hint = f"did you mean {near[0]}?" if near else f"it takes {', '.join(sorted(allowed))}."
        raise SettingsError(f"{name} is not an option of {user}; {hint}")
    plain = {
        k: v.tolist() if hasattr(v, "tolist") else v for k, v in values.items() if v is not None
    }
    return Settings.from_options(plain)


#: The options that choose among matrices.
CHOICE_OPTIONS = (
    (
        InputSettings,
        "participants_file",
        "participant_label",
        "exclude_participant",
        "task_id",
        "filter",
        "session_label",
        "bids_filter_file",
        "exclude_run",
        "missing_values",
    ),
    (EventSettings, "conditions"),
    (WaveletSettings, "scale", "frequency", "band_pass"),
    ExclusionSettings,
)
