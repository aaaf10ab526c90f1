"""What was measured on a data set, in words and tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from driveagent.model.wording import plural
from driveagent.support.terminal import shorten
from driveagent.training.reliability.causal.wording import effect_rows, graph_text
from driveagent.training.reliability.costs import DRIVE_YEARS
from driveagent.training.reliability.failure_rates import OLDEST_YEARS, AgeRate, FailureRates, Rate
from driveagent.training.reliability.findings import Findings, Prediction
from driveagent.training.reliability.fleet import Fleet
from driveagent.training.reliability.importance import feature_words
from driveagent.training.reliability.place_sections import place_sections, return_section
from driveagent.training.reliability.sections import Section, data_loss, years
from driveagent.training.reliability.study import Signatures
from driveagent.training.reliability.symptoms import FEWEST_AT_RISK, Symptom
from driveagent.training.text_tables import decimal, percent

# Limits for the text and the page. The JSON has every row.
MOST_MODELS, MOST_MODELS_BY_AGE, MOST_FEATURES = 20, 5, 10
NAME_WIDTH = 32
SURVIVAL_DAYS = (30, 90, 180)
_RATE = ("drive-years", "failures", "annual rate")


def all_sections(findings: Findings, fleet: Fleet) -> Iterator[Section]:
    """The sections of the report for a data set, in order."""
    title = f"{plural(fleet.drives, f'{fleet.kind} drive')}, of which {fleet.failures:,} failed"
    yield Section("notes", title, ["In brackets: 95% intervals.", *findings.notes])
    if fleet.failure_rates:
        yield from _failure_rate_sections(fleet.failure_rates)
    yield from place_sections(fleet.factors)
    if fleet.returns:
        yield return_section(fleet.returns)
    if fleet.symptoms:
        yield from _symptom_sections(fleet.symptoms)
    if findings.signatures:
        yield from _signature_sections(findings.signatures)
    if causes := findings.causes:
        yield Section("causes", "What may cause failures", graph_text(causes), effect_rows(causes))
    if findings.prediction:
        yield _prediction_section(findings.prediction)
    yield from data_loss(findings)
    if findings.p_sweep:
        yield _best_p_section(findings)


def model_name(model: str) -> str:
    """A model's name, shortened to fit a table."""
    return shorten(model or "unknown model", NAME_WIDTH)


def _format_age(age: int | None) -> str:
    return "unknown" if age is None else f"{age} or more" if age == OLDEST_YEARS else f"{age} to {age + 1}"


def _rate_cells(rate: Rate) -> tuple[str, ...]:
    """A rate's drive-years, failures and annual percentage, as table cells."""
    return f"{rate.drive_years:,.1f}", f"{rate.failures:,}", percent(rate.annual, 2)


def _age_rows(name: str, bands: Sequence[AgeRate]) -> list[tuple[str, ...]]:
    """A table row for each year of age, except those with little service and no failure."""
    telling = (each for each in bands if each.failures or each.drive_years >= 0.1)
    return [(name, _format_age(each.age_years), *_rate_cells(each)) for each in telling]


def _failure_rate_sections(rates: FailureRates) -> Iterator[Section]:
    models = [(model_name(each.model), *_rate_cells(each)) for each in rates.by_model[:MOST_MODELS]]
    text = (
        [f"The {MOST_MODELS} largest of {len(rates.by_model):,}."]
        if len(rates.by_model) > MOST_MODELS
        else []
    )
    rows = [("model", *_RATE), ("all", *_rate_cells(rates.overall)), *models]
    yield Section("models", "Annualised failure rate by model", text, rows)
    ages = _age_rows("all models", rates.by_age)
    for model in rates.by_model[:MOST_MODELS_BY_AGE] if len(rates.by_model) > 1 else ():
        ages += _age_rows(model_name(model.model), model.by_age)
    named_once = [
        ("" if row[0] == above[0] else row[0], *row[1:]) for row, above in zip(ages, [("",), *ages])
    ]
    yield Section("ages", "Annualised failure rate by age", (), [("", "years on", *_RATE), *named_once])


def _symptom_sections(symptoms: Sequence[Symptom]) -> Iterator[Section]:
    """The sections on how common each symptom is, its failure rate, and survival after it."""
    shares = [(each.label, percent(each.among_failed), percent(each.among_others)) for each in symptoms]
    text = [
        "A symptom is a count above 0, before the day of the failure. Only drives that report it are counted."
    ]
    yield Section(
        "shares", "Drives that showed a symptom", text, [("", "of the failed", "of the others"), *shares]
    )
    rates = []
    for each in symptoms:
        if each.rate_with and each.rate_without:
            after, before = each.rate_with.annual, each.rate_without.annual
            ratio = f"{after.value / before.value:,.1f}×" if after and before and before.value else "-"
            rates.append((each.label, percent(after), percent(before, 2), ratio))
    if not rates:
        return
    text = [
        "A drive counts as without the symptom until it first shows it. A rate is failures for each "
        "drive-year, so it can pass 100%."
    ]
    header: tuple[str, ...] = ("", "with", "without", "ratio")
    yield Section("rates", "Annualised failure rate with and without each symptom", text, [header, *rates])
    curves = [
        (
            each.label,
            f"{each.survival.drives:,}",
            *(
                percent(each.survival.curve[days].surviving, 0) if days < len(each.survival.curve) else "-"
                for days in SURVIVAL_DAYS
            ),
        )
        for each in symptoms
        if each.survival
    ]
    text = [
        f"For symptoms that began within the data, while at least {FEWEST_AT_RISK} drives are under watch."
    ]
    header = ("", "drives", *(f"after {days} days" for days in SURVIVAL_DAYS))
    yield Section("survival", "Survival after a first symptom (Kaplan-Meier)", text, [header, *curves])


def _signature_sections(signatures: Signatures) -> Iterator[Section]:
    """The sections on feature importance and failure patterns."""
    text = [
        f"A random forest tells the 30 days before a failure from the others with an AUROC of "
        f"{signatures.auroc:.3f} on held-out drives. Features that stand in for each other share "
        "their importance."
    ]
    features = [
        (feature_words(each.feature), f"{each.auroc_drop:.4f} ± {each.deviation:.4f}", f"{each.relative:.2f}")
        for each in signatures.importance[:MOST_FEATURES]
    ]
    rows = [("", "AUROC lost when shuffled", "relative"), *features]
    yield Section("importance", "Permutation importance", text, rows)
    title = "The most frequent short failure patterns"
    if not signatures.patterns:
        yield Section(
            "patterns", title, ["None of one or two conditions tells failing drives from the others."]
        )
        return
    named = {f"P{number}": each for number, each in enumerate(signatures.patterns, 1)}
    patterns = [
        (
            name,
            f"{each.frequency:.0%}",
            percent(each.among_failed, 0),
            percent(each.among_healthy),
            decimal(each.median_days, 0),
            f"{each.from_first_reading.value:.0%}" if each.from_first_reading else "-",
        )
        for name, each in named.items()
    ]
    text = [
        *(f"{name}: {each.text}" for name, each in named.items()),
        "Measured on held-out drives. The days are the median from the first match, for drives that failed; "
        "they are too few for those that matched from their first reading.",
    ]
    columns = ("", "in rules", "failed drives", "healthy drives", "days to failure", "from first reading")
    yield Section("patterns", title, text, [columns, *patterns])


def _prediction_section(prediction: Prediction) -> Section:
    text = (
        f"By {prediction.bundle or 'the rules alone'}, on {prediction.tested_on}: "
        f"{prediction.failed_drives:,} failed and {prediction.healthy_drives:,} healthy."
    )
    rows = [
        ("level", "failures caught 1 to 30 days ahead", "median days' warning, up to 30"),
        ("warning or above", percent(prediction.recall), decimal(prediction.lead_days, 0)),
    ]
    return Section("prediction", "Measured prediction", [text], rows)


def _best_p_section(findings: Findings) -> Section:
    """The section with the costs for each `p`, and the best one."""

    def name(p: float | None) -> str:
        """The label of a `p` in the table."""
        return "no prediction" if p is None else f"p = {p:g}"

    rows = [
        (
            name(each.p),
            f"{each.recall:.1%}",
            f"{each.false_alarms:,.1f}",
            f"{each.missed_failures:,.1f}",
            f"{each.cost:,.0f}",
            years(each.mttdl_years),
            f"{each.cost_weighted_mttdl:,.2f}" if each.cost_weighted_mttdl else "-",
        )
        for each in findings.p_sweep
    ]
    costs, cheapest = findings.inputs.costs, min(findings.p_sweep, key=lambda each: each.cost)
    text = [
        f"For {DRIVE_YEARS:,} drive-years, where a false alarm costs {costs.false_alarm:,g} and a missed "
        f"failure {costs.missed_failure:,g}.",
        f"Best by C-MTTDL: {name(findings.best_p)}. Cheapest: {name(cheapest.p)}.",
    ]
    header = ("", "recall", "false alarms", "missed", "cost", "MTTDL, years", "C-MTTDL")
    return Section("sweep", "The best p for these costs", text, [header, *rows])
