"""What the tests show, in plain words, for the page and for the terminal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from nipype_spn.io.catalog import inference, spn, subnetworks
from nipype_spn.io.icn_findings import summarize_icn
from nipype_spn.report import wording as say
from nipype_spn.report.results import ModelResults
from nipype_spn.settings.cost import EFFICIENCIES

_MOST_HEADLINES = 12
_MOST_NAMED = 3
#: Levels whose mean volumes differ by a larger share differ in noise too.
_UNEQUAL_VOLUMES = 0.05


@dataclass(frozen=True)
class Finding:
    """A statement, with ``detail`` for the page only; ``found`` is whether a test supports one."""

    topic: str
    text: str
    detail: str = ""
    found: bool | None = None
    band: str = ""


def headlines(output_dir: str | Path, model: str | None = None) -> list[str]:
    """Return a model's findings in a few lines, the first of which names the reference levels."""
    results = ModelResults(output_dir, model)
    every = findings(results)
    kept = sorted(range(len(every)), key=lambda at: every[at].found is False)[:_MOST_HEADLINES]
    lines = [
        f"[{own.band}] {own.text}" if own.band else own.text
        for own in (every[at] for at in sorted(kept))
    ]
    more = len(every) - len(kept)
    rest = [f"The report has {say.counted(more, 'more result')}."] if more else []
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
        for source in (_edges, _strength, _topology, _behavior, _subnetworks, _selection)
        for finding in source(view)
    ]
    return found + [Finding("Intrinsic networks", line) for line in summarize_icn(results.files)]


def _edges(results: ModelResults) -> Iterator[Finding]:
    sizes = results.table(spn.NETWORKS)
    if sizes.empty:
        return
    terms, threshold = sizes[sizes["kind"] == "term"], say.edge_threshold(results)
    if terms.empty:
        mean = sizes.iloc[0]
        yield Finding(
            "Edges",
            f"The mean network has {mean['edges']:,} of {say.counted(mean['tested'], 'edge')}: "
            f"those stronger than the average edge (false discovery rate, q ≤ {results.alpha:g}).",
        )
    unchanged = []
    for term, rows in terms.groupby("term", sort=False):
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
                if term in results.references:
                    text += f" relative to {results.references[term]}"
                elif ":" not in term:
                    text += " as it rises"
            detail = " ".join(filter(None, [_edge_caveat(results, term), _nodes(results, term)]))
            yield Finding("Edges", f"{text} ({threshold}).", detail, True)
    if unchanged:
        yield Finding(
            "Edges",
            f"No edge varies detectably with {say.joined(unchanged, 'or')} "
            f"({terms['tested'].max():,} tested; {threshold}).",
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


def _tested(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(subset="p") if len(table) else table


def _strength(results: ModelResults) -> Iterator[Finding]:
    tests = _tested(results.table(inference.METRIC_TESTS))
    if tests.empty:
        return
    unchanged = []
    for _, row in tests[tests["metric"] == say.STRENGTH].iterrows():
        name, test = say.term_name(row["term"]), say.f_test(row, results.alpha)
        if row["q"] <= results.alpha:
            evidence = "; ".join(filter(None, [test, say.effect(row)]))
            text = f"Connectivity strength (mean r) varies with {name} ({evidence})."
            yield Finding("Strength", text, found=True)
        else:
            unchanged.append(f"{name} ({test})")
    if unchanged:
        text = "Connectivity strength (mean r) does not vary detectably with "
        yield Finding("Strength", f"{text}{say.joined(unchanged, 'or')}.", found=False)


def with_adjusted(tests: pd.DataFrame, adjusted: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Put beside each test its ``adjusted_F``, ``adjusted_p`` and so on; NaN where it has none."""
    on, values = [*keys, "term"], ["estimate", "F", "df1", "df2", "p", "q"]
    renamed = {name: f"adjusted_{name}" for name in values}
    if adjusted.empty or tests.empty:
        return tests.assign(**dict.fromkeys(renamed.values(), float("nan")))
    beside = adjusted[[*on, *values]].drop_duplicates(on).rename(columns=renamed)
    return tests.merge(beside, on=on, how="left")


def _topology(results: ModelResults) -> Iterator[Finding]:
    tests, alpha = _tested(results.table(inference.METRIC_TESTS)), results.alpha
    if tests.empty:
        return
    tests = with_adjusted(tests, results.table(inference.ADJUSTED_TESTS), say.OUTCOME)
    tests = tests[tests["metric"].isin(EFFICIENCIES)]
    several = tests.duplicated(["metric", "term"]).any()
    unchanged = []
    for _, row in tests.iterrows():
        name, term = say.metric_name(row["metric"]), say.term_name(row["term"])
        name += f" ({say.cost_range(row)})" if several else ""
        test = say.f_test(row, alpha)
        if not row["q"] <= alpha:
            unchanged.append((name, term, test))
            continue
        adjusted = {key: row[f"adjusted_{key}"] for key in ("F", "df1", "df2", "p", "q")}
        text = f"{say.capital(name)} varies with {term} ({test})"
        holds = adjusted["q"] <= alpha
        if pd.isna(adjusted["p"]):
            text += ", but could not be adjusted for strength, so topology is undecided."
        elif not holds:
            text += f", but not once adjusted for strength ({say.f_test(adjusted, alpha)}), "
            text += "so a change in topology is not shown."
        else:
            text += f", also when adjusted for strength ({say.f_test(adjusted, alpha)})"
            unequal = _unequal_volumes(results, row["term"])
            text += f"; but {unequal}, which alone can move it." if unequal else "."
        detail = f"{say.capital(effect)}." if (effect := say.effect(row)) else ""
        yield Finding("Topology", text, detail, True if holds else None)
    if unchanged:
        by_term: dict[str, list[str]] = {}
        for name, term, _ in unchanged:
            by_term.setdefault(term, []).append(name)
        for names in dict.fromkeys(map(tuple, by_term.values())):
            terms = [term for term, own in by_term.items() if tuple(own) == names]
            yield Finding(
                "Topology",
                f"{say.capital(say.joined(names))} {'does' if len(names) == 1 else 'do'} not vary "
                f"detectably with {say.joined(terms, 'or')} (q > {alpha:g}).",
                " ".join(
                    f"{say.capital(name)}, {term}: {test}."
                    for name, term, test in unchanged
                    if term in terms
                ),
                False,
            )


def _unequal_volumes(results: ModelResults, term: str) -> str:
    """Say how far the volumes of a term's cells differ, if they do."""
    design = results.design
    factors = [name for name in term.split(":") if name in results.factors]
    if "volumes" not in design or not factors:
        return ""
    if results.scale is not None:
        design = design[design["scale"] == results.scale]
    means = design.groupby(factors, observed=True)["volumes"].mean()
    if not means.max() > (1 + _UNEQUAL_VOLUMES) * means.min():
        return ""
    return f"its levels differ in volumes ({means.min():.0f} to {means.max():.0f})"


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


def _subnetworks(results: ModelResults) -> Iterator[Finding]:
    partition, alpha = results.table(subnetworks.PARTITION), results.alpha
    if partition.empty:
        return
    measured = partition[partition["measured"] == 1]
    modules = say.counted(measured["module"].nunique(), "module")
    tests = _tested(results.table("subnetworktests"))
    if tests.empty:
        yield Finding("Subnetworks", f"{len(measured)} regions are measured, in {modules}.")
        return
    adjusted = results.table(inference.ADJUSTED_TESTS, "subnetworks")
    tests = with_adjusted(tests, adjusted, ["metric", "module_a", "module_b"])
    for term, rows in tests.groupby("term", sort=False):
        changed, name = rows[rows["q"] <= alpha].sort_values("p"), say.term_name(term)
        if changed.empty:
            text = f"None of {len(rows)} metrics of the {modules} varies detectably with {name}"
            yield Finding("Subnetworks", f"{text} (q > {alpha:g}).", found=False)
            continue
        text = f"{len(changed)} of {len(rows)} metrics of the {modules} "
        text += f"{'varies' if len(changed) == 1 else 'vary'} with {name} (q ≤ {alpha:g})"
        if changed["adjusted_p"].notna().any():
            text += f", {(changed['adjusted_q'] <= alpha).sum()} of them also when adjusted for "
            text += "strength"
        if partition_bias(results, term):
            text += "; the modules come from the reference level, which favours such differences"
        strongest = [
            f"{say.module_metric(row)} ({'; '.join(filter(None, [say.f_test(row, alpha), say.effect(row)]))})"
            for _, row in changed.iterrows()
        ]
        yield Finding("Subnetworks", f"{text}.", f"{say.capital(_named(strongest))}.", True)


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
        text = (
            "Selected subnetwork metrics predict neither condition nor score in held-out subjects"
        )
        if fits["regression"].nunique() == 1:
            outcomes = say.joined(fits["outcome"].unique(), "or")
            text = f"Selected subnetwork metrics do not predict {outcomes} in held-out subjects"
        best = f"best cross-validated R² = {say.number(fits['cv_r2'].max(), 2)}"
        yield Finding("Prediction", f"{text} ({best}).", found=False)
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
    text = f"In held-out subjects, selected subnetwork metrics predict {_named(phrases)}."
    yield Finding("Prediction", text, found=True)
