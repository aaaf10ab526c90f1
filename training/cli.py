"""driveagent-train: the arguments of every command, and how an error is printed."""

from __future__ import annotations

import argparse
import io
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from driveagent.collector.signals import KINDS
from driveagent.model.verdict import FAILURE, LOST_DATA
from driveagent.support import __version__
from driveagent.support.command_line import Parser, abandon_output, fail, iso_date, within
from driveagent.support.errors import DriveagentError


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(prog="driveagent-train", description="Train and measure the models on drive histories.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, default_split: str, nargs: str = "+") -> argparse.ArgumentParser:
        """Adds a subcommand with the arguments that all share: the data and the split."""
        added = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        data = "CSV, Parquet or zips in Backblaze's or Alibaba's layout, or folders of those or of reports"
        added.add_argument("data", metavar="DATA", nargs=nargs, type=Path, help=data)
        split = (
            f"test on a fixed quarter of the drives, from --test-from, or on all; default: {default_split}"
        )
        added.add_argument("--split", choices=("drive", "time", "none"), help=split)
        added.add_argument(
            "--test-from", metavar="DATE", type=iso_date, help="the first day of a test by time"
        )
        return added

    train = command("train", "fit a bundle, and measure it on held-out data", "drive")
    train.add_argument("--out", metavar="FOLDER", type=Path, required=True, help="where the bundle goes")
    train.add_argument("--kind", choices=KINDS, default="hdd", help="the drives to learn from; default: hdd")
    train.add_argument("--train-from", metavar="DATE", type=iso_date, help="use earlier days only as history")
    train.add_argument("--credit", metavar="TEXT", default="", help="the data's source, for the manifest")
    train.add_argument("--notice", metavar="TEXT", default="", help="the terms of use, for the manifest")
    replace = "turn the stand-in rules off; refused unless 300 held-out failures show that it does their job"
    train.add_argument("--replace-rules", action="store_true", default=None, help=replace)
    _add_threshold_options(train.add_argument_group("the bundle's thresholds").add_argument)
    _add_recipe_options(
        train.add_argument_group("methods; docs/research/train.md has the defaults").add_argument
    )

    held_out = "what the bundle held out if it was trained on these days, else none"
    evaluate = command("evaluate", "measure the daemon's decisions beside today's rules", held_out)
    report = command("report", "write the evaluation as a page with plots", held_out)
    report.add_argument("--out", metavar="FILE", type=Path, required=True, help="an HTML file")
    score = command("score", "write a risk, a level and a score for every drive-day", "none")
    score.add_argument("--out", metavar="FILE", type=Path, required=True, help="a Parquet file")
    for judging in (evaluate, report, score):
        _add_decision_options(
            judging.add_argument_group("the decision; by default as on a small host").add_argument
        )
        _add_published_options(judging.add_argument_group("Hao et al.'s decision").add_argument)
    for labelled in (train, evaluate):
        label = "failure (the default), or lost-data: a rise in uncorrectable or media errors within a year"
        labelled.add_argument("--label", metavar="OUTCOME", type=_parse_label, default=FAILURE, help=label)
    for measuring in (evaluate, report):
        measuring.add_argument("--kind", choices=KINDS, help="measure only such drives")
    compare = command("compare", "train every method on one split, and measure them side by side", "drive")
    _add_compare_options(compare.add_argument)
    for spreading in (train, evaluate, report, score, compare):
        cluster = "do the work on this Dask cluster, whose workers must share $TMPDIR"
        spreading.add_argument("--scheduler", metavar="ADDRESS", help=cluster)
    for printing in (train, evaluate, compare):
        printing.add_argument("--json", action="store_true", help="print JSON")
    purpose = "give failure rates, survival, failure patterns and the mean time to data loss"
    _add_reliability_options(
        command("reliability", purpose, "what the bundle held out, else drive", nargs="*")
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # So that the scratch folders go.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if arguments.command == "reliability":  # without data, it needs none of the slow imports
            from driveagent.training.reliability.command import run_reliability

            run_reliability(arguments)
        else:
            from driveagent.training.commands import COMMANDS
            from driveagent.training.workers import working_on

            with working_on(arguments.scheduler):
                COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
    except ModuleNotFoundError as error:
        return fail(f"driveagent-train needs {error.name}; run: pip install 'driveagent[train]'")
    except DriveagentError as error:
        return fail(str(error))
    except BrokenPipeError:
        abandon_output()
    except OSError as error:
        return fail(f"{error.filename or 'driveagent-train'}: cannot write there: {error.strerror or error}")
    except KeyboardInterrupt:
        return 130
    return 0


Add = Callable[..., argparse.Action]


def _add_threshold_options(add: Add) -> None:
    add("--p", metavar="PERCENT", type=within(float, 0.001, 100), help="the daily sort flags this top share")
    add("--floor", metavar="RISK", type=within(float, 0, 1), help="nothing under this risk is flagged")
    add("--critical", metavar="RISK", type=within(float, 0, 1), help="from this risk a drive is critical")


def _add_decision_options(add: Add) -> None:
    """Adds the options that choose the model, and how its scores become levels."""
    model = "builtin, none, a bundle's folder or a LightGBM file, as under `models:`; may be repeated"
    add("--model", metavar="[KIND=]MODEL", action="append", default=[], help=model)
    population = "sort each day against the bundle's reference, among the data's drives, or not at all"
    add("--population", choices=("reference", "fleet", "none"), help=population)
    _add_threshold_options(add)
    loss_floor = (
        "the floor for a bundle that predicts lost data, to which --floor and --critical do not apply"
    )
    add("--loss-floor", metavar="SCORE", type=within(float, 0, 1), help=loss_floor)
    add(
        "--voters",
        metavar="N",
        type=within(int, 1, 120),
        help="a majority of so many daily readings decides",
    )
    add(
        "--quiet-days",
        metavar="DAYS",
        type=within(float, 0, 3650),
        help="how long a predicted level is held",
    )


def _add_published_options(add: Add) -> None:
    decision = "hao: only the day's top --p and a window of --voters days, with no floor, hold time or rule"
    add("--decision", choices=("driveagent", "hao"), help=decision)
    votes = "so many observations in the window must be in the top; default: a majority"
    add("--votes", metavar="N", type=within(int, 1, 120), help=votes)


def _add_recipe_options(add: Add) -> None:
    """Adds the options that choose the training method and its settings."""
    methods = (
        "boosting (the default), undersampled-ensemble, classification-tree, health-tree or random-forest; "
        "with PyTorch, lstm or aptn"
    )
    add("--method", metavar="NAME", default="boosting", help=methods)
    add("--members", metavar="N", type=within(int, 1, 50), help="of the under-sampled ensemble")
    add("--trees", metavar="N", type=within(int, 1, 2000), help="in each forest")
    add("--leaves", metavar="N", type=within(int, 2, 255), help="in each tree")
    add("--features", metavar="NAME,...", type=_names, help="feature sets, or single features")
    add(
        "--background", metavar="NAME,...", type=_names, help="those that rank drives with no errors, or none"
    )
    add(
        "--select",
        metavar="N",
        type=within(int, 1, 1000),
        help="keep the best N features by the rank-sum test",
    )
    age = "fit young and old drives apart; without HOURS at 40,000 for disks and 2,160 for flash"
    add("--split-age", metavar="HOURS", nargs="?", const=0.0, type=within(float, 1, 1e6), help=age)
    add(
        "--look-ahead",
        metavar="DAYS",
        type=within(int, 1, 30),
        help="learn no day that is nearer the failure",
    )
    add("--failure-window", metavar="DAYS", type=within(int, 1, 30), help="nor one that is further from it")
    add(
        "--failed-share",
        metavar="SHARE",
        type=within(float, 0.001, 0.999),
        help="of all weight, such as 0.2",
    )
    add("--false-alarm-weight", metavar="FACTOR", type=within(float, 0.01, 1000), help="on healthy days")
    recent = (
        "learn from all days, but set the risks by those from this date, as newer drives fail differently"
    )
    add("--calibrate-from", metavar="DATE", type=iso_date, help=recent)
    whole = "learn only from whole histories with all their attributes"
    add("--no-augment", dest="augment", action="store_false", default=None, help=whole)
    _add_sampling_options(add)


def _add_compare_options(add: Add) -> None:
    add("--kind", choices=KINDS, default="hdd", help="the drives to learn from; default: hdd")
    add("--methods", metavar="NAME,...", type=_names, help="as for train --method; default: all")
    share = "test on only this share of the healthy drives, which is faster; default: 1"
    add("--healthy-share", metavar="SHARE", type=within(float, 0.001, 1), default=1.0, help=share)
    folds = "add the figures from folds of the training drives, and the forest's by look-ahead and model"
    add("--cross-validate", action="store_true", help=folds)
    _add_sampling_options(add)


def _add_sampling_options(add: Add) -> None:
    rate = "the fleet's true one, where the data holds too many failed drives"
    add("--annual-failure-rate", metavar="PERCENT", type=within(float, 0.001, 100), help=rate)
    add("--sample-rows", metavar="N", type=within(int, 1000, 50_000_000), help="this bounds the memory")
    add("--seed", metavar="N", type=within(int, 0, 2**31 - 1), help="the same seed gives the same bundle")


def _add_reliability_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kind", choices=KINDS, help="the drives to study; default: the most common kind")
    add("--whole-fleet", action="store_true", help="give rates even where the drives look chosen for failing")
    add("--out", metavar="FILE", type=Path, help="write an HTML page with plots")
    add("--json", action="store_true", help="print JSON")
    add = parser.add_argument_group("data loss; a flag wins over what is measured on DATA").add_argument
    add("--mttf-hours", metavar="HOURS", type=within(float, 1, 10**12), help="mean time to failure")
    hours, amount = within(float, 0.001, 10**6), within(float, 0, 10**12)
    add("--mttr-hours", metavar="HOURS", type=hours, default=8.0, help="to rebuild or copy one; default: 8")
    add("--recall", metavar="SHARE", type=within(float, 0, 1), help="of failures that are predicted")
    add("--lead-hours", metavar="HOURS", type=within(float, 0, 10**6), help="from a warning to the failure")
    add("--drives", metavar="N", type=within(int, 3, 2500), default=8, help="in an array; default: 8")
    add("--false-alarm-cost", metavar="COST", type=amount, default=400.0, help="default: 400")
    add("--missed-failure-cost", metavar="COST", type=amount, default=200.0, help="default: 200")
    add("--false-alarms", metavar="N", type=amount, help="how many, for the cost-weighted figure")
    add("--missed-failures", metavar="N", type=amount, help="likewise")
    _add_decision_options(
        parser.add_argument_group("the decision; by default as on a small host").add_argument
    )


def _parse_label(text: str) -> str:
    if (label := text.replace("-", "_")) not in (FAILURE, LOST_DATA):
        raise argparse.ArgumentTypeError(f'there is no label "{text}"; choose failure or lost-data')
    return label


def _names(text: str) -> tuple[str, ...]:
    """Parses a list of names with commas or spaces between them. `none` is the empty list."""
    return tuple(name for name in text.replace(",", " ").split() if name != "none")
