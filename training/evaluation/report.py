"""`driveagent-train report`: an evaluation as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape

from driveagent.training.evaluation import contest, plots
from driveagent.training.evaluation.contest import Contest
from driveagent.training.evaluation.evaluate import Evaluation
from driveagent.training.evaluation.evaluation_tables import tables
from driveagent.training.evaluation.scorer import Scorer, importance
from driveagent.training.html_page import figure_html, page, table_html


def evaluation_page(
    evaluation: Evaluation, outcome: Contest, scorers: Mapping[str, Scorer], notes: Sequence[str]
) -> str:
    """The page: the verdict, the notes, the main tables, the plots, and then the other tables."""
    figures = {
        "Failures caught against false alarms": plots.recall_against_alerts(evaluation),
        "Lead time": plots.lead_time(evaluation),
        "Calibration": plots.calibration(evaluation),
        **{
            f"What drives the {kind} score": plots.importance(importance(scorer))
            for kind, scorer in scorers.items()
            if kind in evaluation.bundles
        },
    }
    first, *others = map(table_html, tables(evaluation))
    drawn = "".join(figure_html(title, figure) for title, figure in figures.items() if figure)
    paragraphs = (f"<p>{escape(note)}</p>" for note in notes)
    verdict = f'<p class="verdict">{escape(outcome.summary)}</p>'
    top = [verdict, *paragraphs, table_html(contest.table(outcome.side_by_side)), first]
    return page("driveagent: evaluation", [*top, f'<div class="plots">{drawn}</div>', *others])
