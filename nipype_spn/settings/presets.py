"""Each paper's choices, as option values."""

from nipype_spn.settings import cost, icn, subnetworks

PRESETS = cost.PRESETS | subnetworks.PRESETS | icn.PRESETS
