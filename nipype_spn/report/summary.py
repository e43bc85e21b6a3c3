"""Gather the findings of every analysis, for the page and for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from nipype_spn.outputs.kinds import EXCLUSIONS
from nipype_spn.presentation import wording as say
from nipype_spn.presentation.findings import Finding
from nipype_spn.presentation.results import ModelResults
from nipype_spn.report.analyses import texts
from nipype_spn.report.checks import CHECKS, check_findings
from nipype_spn.study.exclusions import ON_COMMON_REGIONS

_MOST_HEADLINES, _MOST_ANSWERS = 12, 5
_COVARIATES = "Covariates"


def headlines(output_dir: str | Path, model: str | None = None) -> list[str]:
    """Return a model's main findings, as the command prints them when it ends.

    Parameters
    ----------
    output_dir : path
        The command's ``OUTPUT``, or a folder with the ``derivatives`` of embedded stages.
    model : str, optional
        The label in ``group/model-<label>_*``. By default, the model written last.

    Returns
    -------
    list of str
        A line that names the model and its reference levels, and then one for each finding.
    """
    results = ModelResults(output_dir, model)
    every = findings(results)
    order = [(own.topic != CHECKS, own.found is False, own.minor) for own in every]
    kept = sorted(range(len(every)), key=order.__getitem__)[:_MOST_HEADLINES]
    lines = [
        " ".join([_with_scale(own), *(size.text for size in own.evidence if not own.minor)])
        for own in (every[at] for at in sorted(kept))
    ]
    more = len(every) - len(kept)
    rest = [f"The report has {say.counted(more, 'more finding')}."] if more else []
    return [describe_model(results), *lines, *rest]


def answers(every: Sequence[Finding]) -> list[Finding]:
    """Choose the few findings for the first screen: effects before their absence."""
    main = [own for own in every if not own.minor and own.topic not in (CHECKS, _COVARIATES)]
    # Each topic has its first say before any has a second.
    turns = [
        sum(
            (own.topic, own.found is False) == (other.topic, other.found is False)
            for other in main[:at]
        )
        for at, own in enumerate(main)
    ]
    order = sorted(range(len(main)), key=lambda at: (turns[at], main[at].found is False))
    return [replace(main[at], text=_with_scale(main[at])) for at in sorted(order[:_MOST_ANSWERS])]


def _with_scale(finding: Finding) -> str:
    return f"At {finding.band.partition(',')[0]}: {finding.text}" if finding.band else finding.text


def describe_model(results: ModelResults) -> str:
    """Say in a line what was analysed, and against which reference levels."""
    sample = [say.counted(results.subjects, "subject")]
    if len(results.regions):
        sample.append(say.counted(len(results.regions), "region") + _in_graphs(results))
    bands = "; ".join(filter(None, map(say.band, results.each_scale())))
    if len(results.scales) > 1:
        bands += "; each corrected on its own"
    terms = " + ".join(" × ".join(term) for term in results.settings.model.parsed.terms)
    references = ", ".join(f"{name} = {level}" for name, level in results.references.items())
    return (
        ", ".join(sample)
        + (f" ({bands})" if bands else "")
        + (f". Model: {terms}" if terms else ". The model has no terms, so nothing is compared")
        + (f"; reference: {references}." if references else ".")
    )


def _in_graphs(results: ModelResults) -> str:
    """Say how many regions the graphs have, if they lack some."""
    lost = results.table(EXCLUSIONS).reindex(columns=["kind", "item", "reason"])
    count = lost["item"][[str(why).endswith(ON_COMMON_REGIONS) for why in lost["reason"]]].nunique()
    return f", of which the graphs use {len(results.regions) - count:,}" if count else ""


def findings(results: ModelResults) -> list[Finding]:
    """List the findings of every analysis and scale."""
    found = [
        replace(finding, band=say.band(view) if len(results.scales) > 1 else "")
        for view in results.each_scale()
        for finding in _at_one_scale(view)
    ]
    found += [own for text in texts() for source in text.overall for own in source(results)]
    return [*found, *check_findings(results)]


def _at_one_scale(results: ModelResults) -> Iterator[Finding]:
    """Yield the findings on the terms of interest, and only then those on covariates."""
    model = results.settings.model
    covariates = [name for name in model.covariates if model.within or model.between]
    terms = [":".join(term) for term in model.parsed.terms]
    sources = [source for text in texts() for source in text.on_terms]
    for source in sources:
        yield from source(results, [term for term in terms if term not in covariates])
    yield from (own for text in texts() for source in text.at_scale for own in source(results))
    others = [own for source in sources for own in source(results, covariates) if covariates]
    notable = [replace(own, topic=_COVARIATES) for own in others if own.found is not False]
    yield from notable
    if others and not notable:
        text = f"Nothing above varies detectably with {say.joined(covariates, 'or')}."
        yield Finding(_COVARIATES, text, found=False)
