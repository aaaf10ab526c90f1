"""driveagent-server: the arguments of every command, and how its errors are printed."""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from driveagent.agent.documents import SCHEMA
from driveagent.collector.signals import KINDS
from driveagent.server.config import Address, parse_address
from driveagent.support import __version__
from driveagent.support.command_line import Parser, abandon_output, fail, iso_date, within
from driveagent.support.errors import DriveagentError

STRATEGIES = ("accumulating", "replacing", "fixed")
_TRAINING_LIBRARIES = ("polars", "lightgbm", "numpy", "sklearn", "scipy", "tqdm")


def _address(words: str) -> Address:
    """The value of --listen as an address."""
    if address := parse_address(words):
        return address
    raise argparse.ArgumentTypeError("must be like 127.0.0.1:8417")


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command's arguments."""
    # These work before the command and after it.
    common = Parser(add_help=False, argument_default=argparse.SUPPRESS)
    common.add_argument(
        "--config",
        metavar="FILE",
        help="default: $DRIVEAGENT_SERVER_CONFIG, else /etc/driveagent/server.yaml",
    )
    common.add_argument("--json", action="store_true", help="print JSON")
    parser = Parser(
        prog="driveagent-server",
        description="Collect a fleet's drive reports, rank its drives, and keep its models fresh.",
        parents=[common],
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, among: Any = commands) -> Any:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        return among.add_parser(name, help=purpose, description=description, parents=[common])

    def actions(name: str, purpose: str) -> Any:
        return command(name, purpose).add_subparsers(dest="action", metavar="ACTION", required=True)

    serve = command("serve", "take reports, and serve the dashboard and the API")
    serve.add_argument("--listen", type=_address, metavar="ADDRESS:PORT", help="instead of the config's")

    tokens = actions("token", "create, list and revoke tokens")
    create = command("create", "print a new token, which is shown only this once", tokens)
    create.add_argument("name", metavar="NAME", help="to list and revoke it by")
    create.add_argument(
        "--role",
        choices=("agent", "reader", "operator", "join"),
        default="agent",
        help="agent, the default, sends reports; reader reads the API and /metrics; operator also acts; "
        "join enrols hosts",
    )
    create.add_argument("--host", help="accept an agent's token only from the host of this name")
    create.add_argument(
        "--expires", metavar="TIME", help="such as 2h or 7d; default: never, but 1d for a join token"
    )
    command("list", "list the tokens, without their secrets", tokens)
    command("revoke", "refuse a token from now on", tokens).add_argument("name", metavar="NAME")

    users = actions("user", "add, list and remove the dashboard's logins")
    add = command("add", "add a login, or give it a new password, and print that password", users)
    add.add_argument("name", metavar="NAME")
    add.add_argument(
        "--password-file", metavar="FILE", help="take the password from here; - asks or reads the input"
    )
    add.add_argument(
        "--role",
        choices=("operator", "reader"),
        help="a reader cannot act; default: the role that it has, or operator",
    )
    command("list", "list the logins", users)
    command("remove", "remove a login, and end its sessions", users).add_argument("name", metavar="NAME")

    release = command(
        "release",
        "revoke a host's own token, and let a join token enrol it again",
        actions("host", "release hosts, as for a reinstall"),
    )
    release.add_argument("hosts", metavar="HOST", nargs="+", help="a name or an id")

    notify_test = command("notify-test", "send a test message to the receivers")
    notify_test.add_argument("receiver", metavar="NAME", nargs="?", help="one receiver; default: all")

    backup = command("backup", "write all data to a file, and check it; the server may be running")
    backup.add_argument("file", type=Path, metavar="FILE", help="only its owner can read it")
    restore = command("restore", "replace all data with that of a backup; revoked tokens stay revoked")
    restore.add_argument("file", type=Path, metavar="FILE", help="a backup of this release or an earlier one")

    copy = command("copy", "copy all data to an empty PostgreSQL database")
    copy.add_argument(
        "--to", metavar="URL", required=True, help="such as postgresql://driveagent@db/driveagent"
    )
    copy.add_argument("--password-file", type=Path, metavar="FILE", help="holds that database's password")

    sort = command("sort", "do the daily sorts that are owed now, as a running server does by itself")
    sort.add_argument("--date", type=iso_date, help="sort this day instead, even if it has not ended")

    command("reliability", "compute the failure rates and survival curves now, as a server does daily")

    export = command("export", "write the daily telemetry and the labels for driveagent-train")
    export.add_argument("--out", type=Path, metavar="FILE", required=True, help="a .csv or .parquet file")
    export.add_argument("--kind", choices=KINDS, help="only drives of this kind")
    export.add_argument("--from", dest="first", type=iso_date, metavar="DATE", help="the first day")
    export.add_argument("--to", dest="last", type=iso_date, metavar="DATE", help="the last day")

    _add_retraining(command("retrain", "fit a new bundle, and publish it if it beats the current one"))
    publish = command("publish", "hand a bundle of your own to the agents, untested")
    publish.add_argument("folder", type=Path, metavar="FOLDER", help="as `driveagent-train train` wrote it")
    rollback = command("rollback", "take back the last published bundle")
    rollback.add_argument("--kind", choices=KINDS, help="default: that of the last one published")
    command("bundles", "list the published bundles")
    return parser


def _add_retraining(retrain: argparse.ArgumentParser) -> None:
    """Adds the options of `retrain`."""
    retrain.add_argument("--kind", choices=KINDS, default="hdd", help="default: hdd")
    retrain.add_argument(
        "--strategy",
        choices=STRATEGIES,
        default=STRATEGIES[0],
        help="learn from all days before the test (the default), from all failures and the last window of "
        "healthy days, or from the first window",
    )
    window = "the window's length; default: 7 for replacing, and 90 for fixed"
    retrain.add_argument("--window-days", type=within(int, 1, 36500), metavar="DAYS", help=window)
    for flag, metavar, least, default, purpose in (
        ("--test-days", "DAYS", 31, 90, "the last so many days are the test"),
        ("--min-failures", "COUNT", 1, 15, "refuse with fewer failures in the test"),
        ("--miss-cost", "COUNT", 1, 20, "a missed failure is as bad as so many healthy drives under alert"),
    ):
        retrain.add_argument(
            flag,
            type=within(int, least, 36500),
            metavar=metavar,
            default=default,
            help=f"{purpose}; default: {default}",
        )
    retrain.add_argument(
        "--annual-failure-rate",
        metavar="PERCENT",
        type=within(float, 0.001, 100),
        help="the fleet's true rate, where the stored history holds too many failed drives",
    )
    retrain.add_argument("--dry-run", action="store_true", help="compare, but publish nothing")


def main(argv: Sequence[str] | None = None, now: Callable[[], float] = time.time) -> int:
    """Runs a command, prints its result or its error, and returns the exit code."""
    arguments = build_parser().parse_args(argv, argparse.Namespace(config=None, json=False))
    try:
        if sys.version_info < (3, 10):
            raise DriveagentError("driveagent-server needs Python 3.10 or later")
        from driveagent.server.commands.dispatch import run  # `--help` works without the extra

        result = run(arguments, now)
        for line in [json.dumps({"schema": SCHEMA, **result.document})] if arguments.json else result.lines:
            print(line, flush=True)
        return result.exit_code
    except ImportError as error:
        extra = "server,train" if (error.name or "").partition(".")[0] in _TRAINING_LIBRARIES else "server"
        return fail(f"this needs {error.name or error}; install it with `pip install 'driveagent[{extra}]'`")
    except DriveagentError as error:
        return fail(str(error))
    except BrokenPipeError:
        abandon_output()
    except OSError as error:
        return fail(f"{error.filename or arguments.command}: {error.strerror or error}")
    except KeyboardInterrupt:
        return 130
    return 0
