"""What the tests show, in plain words, for the page and for the terminal."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nipype_spn.io.catalog import inference, spn, subnetworks
from nipype_spn.report import wording as say
from nipype_spn.report.finding import Finding
from nipype_spn.report.icn_findings import icn_findings
from nipype_spn.report.results import ModelResults

_MOST_HEADLINES = 12
_MOST_NAMED = 3
_FITTED_MODULES = "the modules were fitted to the reference, which favours a difference"
_NOT_SHOWN = "so a change in topology is not shown"
#: Levels whose mean volumes differ by a larger share differ in noise too.
_UNEQUAL_VOLUMES = 0.05


def headlines(output_dir: str | Path, model: str | None = None) -> list[str]:
    """Return a model's findings in a few lines, the first of which names the reference levels."""
    results = ModelResults(output_dir, model)
    every = findings(results)
    kept = sorted(range(len(every)), key=lambda at: every[at].found is False)[:_MOST_HEADLINES]
    lines = [
        f"At {own.band.partition(',')[0]}: {own.text}" if own.band else own.text
        for own in (every[at] for at in sorted(kept))
    ]
    more = len(every) - len(kept)
    rest = [f"The report has {say.counted(more, 'more finding')}."] if more else []
    return [describe_model(results), *lines, *rest]


def describe_model(results: ModelResults) -> str:
    """Say in a line what was analysed, and against which reference levels."""
    sample = [say.counted(results.subjects, "subject")]
    if len(results.regions):
        sample.append(say.counted(len(results.regions), "region"))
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


def findings(results: ModelResults) -> list[Finding]:
    """List the findings of every analysis and scale."""
    found = [
        replace(finding, band=say.band(view) if len(results.scales) > 1 else "")
        for view in results.each_scale()
        for finding in _at_one_scale(view)
    ]
    return [*found, *icn_findings(results)]


def _at_one_scale(results: ModelResults) -> Iterator[Finding]:
    """Yield the findings on the terms of interest, and only then those on covariates."""
    model = results.settings.model
    covariates = [name for name in model.covariates if model.within or model.between]
    terms = [":".join(term) for term in model.parsed.terms]
    sources = (_edges, _strength, _topology, _subnetworks)
    for source in sources:
        yield from source(results, [term for term in terms if term not in covariates])
    yield from _behavior(results)
    yield from _selection(results)
    others = [own for source in sources for own in source(results, covariates) if covariates]
    notable = [replace(own, topic="Covariates") for own in others if own.found is not False]
    yield from notable
    if others and not notable:
        text = f"Nothing above varies detectably with {say.joined(covariates, 'or')}."
        yield Finding("Covariates", text, found=False)


def _tested(table: pd.DataFrame, terms: Sequence[str] | None = None) -> pd.DataFrame:
    if table.empty:
        return table
    return (table if terms is None else table[table["term"].isin(terms)]).dropna(subset="p")


def _edges(results: ModelResults, terms: Sequence[str]) -> Iterator[Finding]:
    sizes = results.table(spn.NETWORKS)
    if sizes.empty:
        return
    own = sizes[(sizes["kind"] == "term") & sizes["term"].isin(terms)]
    threshold = say.edge_threshold(results)
    if not terms:
        mean = sizes.iloc[0]
        yield Finding(
            "Edges",
            f"The mean network has {mean['edges']:,} of {say.counted(mean['tested'], 'edge')}: "
            f"those stronger than the average edge (false discovery rate, q ≤ {results.alpha:g}).",
        )
    unchanged = []
    for term, rows in own.groupby("term", sort=False):
        counts = dict(zip(rows["network"], rows["edges"], strict=True))
        total, tested, name = sum(counts.values()), rows["tested"].iloc[0], say.term_name(term)
        if not tested:
            yield Finding("Edges", f"No edge could be tested for {name}.")
        elif not total:
            unchanged.append(name)
        else:
            verb = "varies" if total == 1 else "vary"
            if results.settings.model.correction == "nbs":
                verb = f"form{'s' * (total == 1)} components that vary"
            text = f"{total:,} of {say.counted(tested, 'edge')} {verb} with {name}"
            if "lost" in counts:
                text += f": {counts['lost']:,} lost and {counts['gained']:,} gained"
                text = f"{text} {say.direction(results, term)}".strip()
            detail = " ".join(filter(None, [_edge_caveat(results, term), _nodes(results, term)]))
            yield Finding("Edges", f"{text} ({threshold}).", detail, True)
    if unchanged:
        yield Finding(
            "Edges",
            f"No edge varies detectably with {say.joined(unchanged, 'or')} "
            f"({own['tested'].max():,} tested; {threshold}).",
            "This does not show that there is no effect: one may be too small for this sample.",
            False,
        )


def _edge_caveat(results: ModelResults, term: str) -> str:
    if results.settings.model.correction == "nbs":
        return "The evidence is for each component as a whole, not for any one of its edges."
    if term in results.references and results.design[term].nunique() > 2:
        return "An edge's direction is that of the level furthest from the reference."
    return ""


def _nodes(results: ModelResults, term: str) -> str:
    nodes = results.table(spn.NODE_TESTS)
    if nodes.empty or not (nodes := nodes[(nodes["term"] == term) & nodes["p"].notna()]).size:
        return ""
    changed = nodes.loc[nodes["significant"] == 1, "node"].nunique()
    return f"The mean wavelet coefficient varies in {changed} of {nodes['node'].nunique()} regions."


def _strength(results: ModelResults, terms: Sequence[str]) -> Iterator[Finding]:
    tests = _tested(results.table(inference.METRIC_TESTS), terms)
    if tests.empty:
        return
    unchanged = []
    for _, row in tests[tests["metric"] == say.STRENGTH].iterrows():
        name, test = say.term_name(row["term"]), say.f_test(row, results.alpha)
        if row["q"] <= results.alpha:
            evidence = _evidence(row, results.alpha)
            text = f"Connectivity strength (mean r) varies with {name} ({evidence})."
            yield Finding("Strength", text, found=True)
        else:
            unchanged.append(f"{name} ({test})")
    if unchanged:
        text = "Connectivity strength (mean r) does not vary detectably with "
        yield Finding("Strength", f"{text}{say.joined(unchanged, 'or')}.", found=False)


def with_adjusted(tests: pd.DataFrame, adjusted: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Put beside each test its ``adjusted_F``, ``adjusted_p`` and so on; NaN where it has none."""
    on, values = [*keys, "term"], ["estimate", "F", "df1", "df2", "p", "q", "p_covariate"]
    renamed = {name: f"adjusted_{name}" for name in values}
    if adjusted.empty or tests.empty:
        return tests.assign(**dict.fromkeys(renamed.values(), float("nan")))
    beside = adjusted.reindex(columns=[*on, *values]).drop_duplicates(on).rename(columns=renamed)
    return tests.merge(beside, on=on, how="left")


def _topology(results: ModelResults, terms: Sequence[str]) -> Iterator[Finding]:
    tests, alpha = _tested(results.table(inference.METRIC_TESTS), terms), results.alpha
    if tests.empty:
        return
    tests = with_adjusted(tests, results.table(inference.ADJUSTED_TESTS), say.OUTCOME)
    tests = tests.dropna(subset="cost_min")
    several = tests.duplicated(["metric", "term"]).any()
    names = [
        say.metric_name(row["metric"]) + f" ({say.cost_range(row)})" * int(several)
        for row in tests.to_dict("records")
    ]
    tests = tests.assign(name=names)
    for row in tests[tests["q"] <= alpha].to_dict("records"):
        yield _topology_change(results, row)
    # Terms that leave the same measures unchanged share a sentence.
    alike = defaultdict(list)
    for _, rows in tests[tests["q"] > alpha].groupby("term", sort=False):
        alike[tuple(rows["name"])].append(rows)
    for measures, parts in alike.items():
        rows = pd.concat(parts)
        nearest, what = rows.loc[rows["p"].idxmin()], say.capital(say.joined(measures))
        if len(measures) > _MOST_NAMED + 1:
            other = " other" * any(rows["term"].isin(tests.loc[tests["q"] <= alpha, "term"]))
            what = f"The {len(measures)}{other} measures of topology"
        yield Finding(
            "Topology",
            f"{what} {'does' if len(measures) == 1 else 'do'} not "
            f"vary detectably with {say.joined(map(say.term_name, rows['term'].unique()), 'or')} "
            f"(q > {alpha:g}).",
            f"The smallest p is that of {nearest['name']} and {say.term_name(nearest['term'])}: "
            f"{say.f_test(nearest, alpha)}.",
            False,
        )


def _topology_change(results: ModelResults, row: dict[str, Any]) -> Finding:
    """Word a significant test of topology, which counts only if nothing else explains it."""
    alpha = results.alpha
    adjusted = {key: row[f"adjusted_{key}"] for key in ("F", "df1", "df2", "p", "q")}
    doubt = _other_cause(results, row["term"], row["adjusted_p_covariate"])
    text = f"{say.capital(row['name'])} varies with {say.term_name(row['term'])} "
    text += f"({say.f_test(row, alpha)})"
    holds = adjusted["q"] <= alpha
    if pd.isna(adjusted["p"]):
        text += f", but could not be adjusted for strength, {_NOT_SHOWN}."
    elif not holds:
        text += f", but not once adjusted for strength ({say.f_test(adjusted, alpha)}), "
        text += f"{_NOT_SHOWN}."
    else:
        text += f", also when adjusted for strength ({say.f_test(adjusted, alpha)})"
        text += f"; but {doubt}, {_NOT_SHOWN}." if doubt else "."
    detail = f"{say.capital(effect)}." if (effect := say.effect(row)) else ""
    return Finding("Topology", text, detail, True if holds and not doubt else None)


def _other_cause(results: ModelResults, term: str, strength_p: float) -> str:
    """Name what could move a term's adjusted tests of topology by itself, if anything could."""
    if strength_p <= results.alpha:
        return "strength varies too, and adjusting removes only part of its effect"
    design = results.scale_design
    factors = [name for name in term.split(":") if name in results.factors]
    if "volumes" not in design or not factors:
        return ""
    means = design.groupby(factors, observed=True)["volumes"].mean()
    if not means.max() > (1 + _UNEQUAL_VOLUMES) * means.min():
        return ""
    return f"the levels differ in volumes ({means.min():.0f} to {means.max():.0f}) and so in noise"


def _named(phrases: list[str]) -> str:
    more = len(phrases) - _MOST_NAMED
    return say.joined([*phrases[:_MOST_NAMED], *([f"{more} more"] if more > 0 else [])])


def _behavior(results: ModelResults) -> Iterator[Finding]:
    alpha, unrelated = results.alpha, []
    for desc, kind in ((None, "whole-network"), ("subnetworks", "subnetwork")):
        tests = _tested(results.table(inference.BEHAVIOR_TESTS, desc))
        if tests.empty:
            continue
        for score, rows in tests[tests["role"] == "measure"].groupby("score", sort=False):
            phrases = [
                (say.module_metric(row) if desc else say.metric_name(row["metric"]))
                + ("" if pd.isna(row["at"]) else f" at {row['at']}")
                + f" (slope {say.number(row['estimate'])}, {say.stated('q', row['q'], alpha)})"
                for _, row in rows[rows["q"] <= alpha].sort_values("p").iterrows()
            ]
            if phrases:
                text = f"The score {score} is associated with {_named(phrases)}."
                detail = "Each measure is fitted on its own, beside the model's terms."
                yield Finding("Behaviour", text, detail, True)
            else:
                unrelated.append(str(score))
        if unrelated:
            text = f"No {kind} measure is detectably associated with {say.joined(unrelated, 'or')}"
            yield Finding("Behaviour", f"{text} (q > {alpha:g}).", found=False)
            unrelated = []


def _subnetworks(results: ModelResults, terms: Sequence[str]) -> Iterator[Finding]:
    partition, alpha = results.table(subnetworks.PARTITION), results.alpha
    if partition.empty:
        return
    measured = partition[partition["measured"] == 1]
    modules = say.counted(measured["module"].nunique(), "module")
    if not terms:
        yield Finding("Subnetworks", f"{len(measured)} regions are measured, in {modules}.")
    tests = _tested(results.table("subnetworktests"), terms)
    if tests.empty:
        return
    adjusted = results.table(inference.ADJUSTED_TESTS, "subnetworks")
    tests, unchanged = with_adjusted(tests, adjusted, ["metric", "module_a", "module_b"]), []
    for term, rows in tests.groupby("term", sort=False):
        changed, name = rows[rows["q"] <= alpha].sort_values("p"), say.term_name(term)
        if changed.empty:
            unchanged.append(name)
            continue
        text = f"{len(changed)} of {len(rows)} metrics of the {modules} "
        text += f"{'varies' if len(changed) == 1 else 'vary'} with {name} (q ≤ {alpha:g})"
        held = int((changed["adjusted_q"] <= alpha).sum())
        if changed["adjusted_p"].notna().any():
            text += f", {held or 'none'} of them also when adjusted for strength"
        doubts = [_other_cause(results, term, changed["adjusted_p_covariate"].min())]
        if partition_bias(results, term):
            doubts.append(_FITTED_MODULES)
        doubt = "; and ".join(filter(None, doubts))
        strongest = [
            f"{say.module_metric(row)} ({_evidence(row, alpha)})" for _, row in changed.iterrows()
        ]
        yield Finding(
            "Subnetworks",
            f"{text}; but {doubt}." if doubt else f"{text}.",
            f"{say.capital(_named(strongest))}.",
            True if held and not doubt else None,
        )
    if unchanged:
        text = f"No metric of the {modules} varies detectably with {say.joined(unchanged, 'or')}"
        yield Finding("Subnetworks", f"{text} (q > {alpha:g}).", found=False)


def _evidence(row: pd.Series, alpha: float) -> str:
    return "; ".join(filter(None, [say.f_test(row, alpha), say.effect(row)]))


def partition_bias(results: ModelResults, term: str) -> bool:
    """Tell whether the modules were fitted to one level of a factor of this term."""
    own = results.settings.subnetworks
    factors = [name for name in term.split(":") if name in results.factors]
    fitted = own.detects_modules and own.partition_cells == "reference"
    return fitted and any(map(results.is_within, factors))


def _selection(results: ModelResults) -> Iterator[Finding]:
    fits, alpha = _tested(results.table(subnetworks.SELECTION)), results.alpha
    if fits.empty:
        return
    # Beating the permutations is not yet predicting: that takes an R² above the mean's.
    good = fits[(fits["q"] <= alpha) & (fits["cv_r2"] > 0)].sort_values("p")
    if good.empty:
        best, outcomes = (
            fits.loc[fits["cv_r2"].idxmax()],
            say.joined(fits["outcome"].unique(), "or"),
        )
        yield Finding(
            "Prediction",
            f"Selected subnetwork metrics are not shown to predict {outcomes} in held-out subjects "
            f"(best R² = {say.number(best['cv_r2'], 2)}, {say.stated('q', best['q'], alpha)}).",
            found=False,
        )
        return
    phrases = []
    for _, row in good.iterrows():
        change = "" if pd.isna(row["level"]) else f"{row['level']} against {row['reference']}"
        if row["regression"] == "logistic":
            what, fit = change, f"{row['cv_accuracy']:.0%} correct"
        else:
            what = row["outcome"] + (change and f" from {change}")
            fit = f"R² = {say.number(row['cv_r2'], 2)}"
        phrases.append(f"{what} ({fit}, {say.stated('q', row['q'], alpha)})")
    text = f"In held-out subjects, selected subnetwork metrics predict {_named(phrases)}"
    classified = good.loc[good["regression"] == "logistic", "term"]
    if any(partition_bias(results, term) for term in classified):
        yield Finding("Prediction", f"{text}; but {_FITTED_MODULES}.")
    else:
        yield Finding("Prediction", f"{text}.", found=True)
