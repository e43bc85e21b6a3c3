"""Say how many findings survive robust errors, and head motion in the model."""

from collections.abc import Iterator

import pandas as pd

from nipype_spn.presentation import wording as say
from nipype_spn.presentation.findings import Evidence, Finding
from nipype_spn.presentation.results import ModelResults
from nipype_spn.report.analyses import texts
from nipype_spn.stats.inference import MOTION

CHECKS = "Checks"
_LEADS = {"robust": "Under robust errors", "motion": "With mean_fd in the model"}
_ADVICE = {
    "robust": "Where the two part, trust the robust errors: use --covariance robust.",
    "motion": "Head motion may explain the others; see --covariates mean_fd.",
}


def check_findings(results: ModelResults) -> Iterator[Finding]:
    """Yield a sentence for each check that was made, over all tables and scales."""
    tables = {
        noun: results.table(suffix, all_scales=True)
        for text in texts()
        for noun, suffix in text.tests.items()
    }
    for check, lead in _LEADS.items():
        checked = {
            noun: _verdicts(table, check, results.alpha)
            for noun, table in tables.items()
            if f"q_{check}" in table
        }
        if checked:
            yield from _worded(checked, lead, _ADVICE[check], counts_new=check == "robust")


def survival(results: ModelResults, evidence: Evidence) -> tuple[str, bool]:
    """Say whether the tests behind a sentence survive each check, and whether any fails one."""
    tests, sentences, fails = evidence.tests, [], False
    if tests is None:
        return "", False
    for check, lead in _LEADS.items():
        under, verdicts = lead[0].lower() + lead[1:], _verdicts(tests, check, results.alpha)
        passed, known = int(verdicts["passed"].sum()), int(verdicts["known"].sum())
        fails |= passed < known
        if known and len(tests) == 1:
            sentences.append(f"It {'holds' if passed else 'does not hold'} {under}.")
        elif known:
            every = "Both tests" if passed == 2 else f"All {passed:,} tests"
            count = f"{passed:,} of {known:,} tests" if passed < len(tests) else every
            sentences.append(f"{count} hold{'s' * (passed == 1)} {under}.")
        elif check == "robust":
            used = results.settings.model.covariance == "robust"
            sentences.append("Errors were robust." if used else f"Not checked {under}.")
        elif _could_check_motion(results):
            sentences.append(f"Not checked {under}.")
    return " ".join(sentences), fails


def _could_check_motion(results: ModelResults) -> bool:
    known = MOTION in results.design and results.design[MOTION].notna().any()
    return known and MOTION not in results.settings.model.variables


def _verdicts(tests: pd.DataFrame, check: str, alpha: float) -> pd.DataFrame:
    """Mark each test as ``found``, as ``passed`` under the check, and as ``known`` there."""
    of_networks = "network" in tests
    decisive = "p_fwe" if ("significant" in tests or of_networks) and "p_fwe" in tests else "q"
    corrected = tests.reindex(columns=[decisive])[decisive]
    found = tests["significant"] == 1 if "significant" in tests else corrected <= alpha
    again = tests.reindex(columns=[f"{decisive}_{check}"]).iloc[:, 0]
    if of_networks and decisive == "q":
        # Bonferroni decides these. Given only the findings, the ratio says how many were tested.
        count = tests.groupby("term")["p"].transform("count")
        count = count.clip(lower=(tests["p_bonferroni"] / tests["p"]).max())
        found = tests["p_bonferroni"] <= alpha
        again = tests.reindex(columns=[f"p_{check}"]).iloc[:, 0] * count
    return tests[["term"]].assign(found=found, passed=again <= alpha, known=again.notna())


def _worded(
    checked: dict[str, pd.DataFrame], lead: str, advice: str, *, counts_new: bool
) -> Iterator[Finding]:
    every = pd.concat(checked.values())
    found, new = every[every["found"]], int((every["passed"] & ~every["found"]).sum()) * counts_new
    known, sentences = found[found["known"]], []
    if len(known):
        parts = {
            noun: f"{rows['passed'].sum():,} of {len(rows):,} on {noun}s"
            for noun, own in checked.items()
            if len(rows := own[own["found"] & own["known"]])
        }
        total = f"{known['passed'].sum():,} of {say.counted(len(known), 'finding')}"
        verb = "survives" if known["passed"].sum() == 1 else "survive"
        # Say what was counted, as other findings, such as those on behaviour, are not checked.
        if len(parts) > 1:
            sentences.append(f"{total} {verb} ({say.joined(parts.values())})")
        else:
            sentences.append(f"{total} on {next(iter(parts))}s {verb}")
    if len(found) > len(known):
        sentences.append(f"{say.counted(len(found) - len(known), 'finding')} could not be tested")
    if new:
        sentences.append(f"{new:,} other test{'s are' if new > 1 else ' is'} significant")
    if sentences:
        by_term = known.groupby("term", sort=False)["passed"].agg(["sum", "size"])
        detail = [f"{say.term_name(term)}, {n:,} of {of:,}" for term, n, of in by_term.itertuples()]
        differ = new or not known["passed"].all()
        yield Finding(
            CHECKS,
            f"{lead}, {say.joined(sentences)}." + f" {advice}" * bool(differ),
            f"By term: {'; '.join(detail)}." * (len(detail) > 1),
            minor=not differ,
        )
