"""driveagentctl: the arguments of every command, and how its result or its error is printed."""

from __future__ import annotations

import argparse
import gc
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from driveagent.agent.views.exit_codes import UNKNOWN
from driveagent.model.swap import OUTCOMES
from driveagent.support import __version__, command_line
from driveagent.support.command_line import Result
from driveagent.support.errors import DriveagentError
from driveagent.support.terminal import fitted, printable

DRIVE = "a serial number, an id, a WWN, a device path or link, or a bay's label"


class Parser(command_line.Parser):
    # A monitoring system reads the usual 2 as critical.
    BAD_USAGE = UNKNOWN


def build_parser() -> argparse.ArgumentParser:
    # These work before the command and after it.
    common = Parser(add_help=False, argument_default=argparse.SUPPRESS)
    common.add_argument(
        "--config", metavar="FILE", help="default: $DRIVEAGENT_CONFIG, else /etc/driveagent/config.yaml"
    )
    common.add_argument("--json", action="store_true", help="print JSON")
    parser = Parser(
        prog="driveagentctl",
        description="See which drive to replace, and why.",
        epilog="status and check exit 0 for ok or watch, 1 for warning, 2 for critical and 3 for unknown.",
        parents=[common],
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", parents=[common]
        )

    command("status", "list the drives, worst first")

    show = command("show", "show all that is known of one drive")
    show.add_argument("drive", metavar="DRIVE", help=DRIVE)

    history = command("history", "list one drive's readings")
    history.add_argument("drive", metavar="DRIVE", help=DRIVE)
    history.add_argument("--all", action="store_true", help="also list readings in which nothing changed")

    alerts = command("alerts", "list the open alerts")
    alerts.add_argument("--all", action="store_true", help="also list resolved alerts and forgotten drives")

    ack = command("ack", "acknowledge an alert, until the drive gets worse")
    ack.add_argument("targets", metavar="DRIVE", nargs="+", help=f"{DRIVE}, or an alert's id")
    ack.add_argument("--for", dest="duration", metavar="TIME", help="end it after this time, such as 7d")
    ack.add_argument("--note", metavar="TEXT", type=_text, help="a remark to keep with it, such as a ticket")

    unack = command("unack", "take an acknowledgement back")
    unack.add_argument("targets", metavar="DRIVE", nargs="+", help=f"{DRIVE}, or an alert's id")

    command("arrays", "show the arrays as a tree, with each member's level")

    locate = command("locate", "light a drive's bay")
    locate.add_argument("drive", metavar="DRIVE", help=DRIVE)
    locate.add_argument("--off", action="store_true", help="turn the LED off")

    replace = command("replace", "check that a drive can be pulled, print the commands, and light its bay")
    replace.add_argument("drives", metavar="DRIVE", nargs="+", help=DRIVE)
    replace.add_argument(
        "--as",
        dest="outcome",
        choices=OUTCOMES,
        help="its label once it has gone; default: failed if it alerts for a fault of its own, else retired",
    )
    replace.add_argument(
        "--note", metavar="TEXT", type=_text, help="a remark to keep with it, such as a ticket"
    )
    replace.add_argument(
        "--checked",
        action="store_true",
        help="go on where the host cannot tell, as you have checked yourself",
    )
    replace.add_argument("--force", action="store_true", help="go on although data may be lost")
    replace.add_argument("--cancel", action="store_true", help="call the replacement off")

    report = command("report", "write what a warranty claim needs")
    report.add_argument("drive", metavar="DRIVE", help=DRIVE)
    report.add_argument(
        "--html", metavar="FILE", nargs="?", const="-", help="as one HTML page; default: to standard output"
    )

    forget = command("forget", "stop expecting a drive, and record what became of it")
    forget.add_argument("drives", metavar="DRIVE", nargs="+", help=DRIVE)
    forget.add_argument(
        "--as",
        dest="outcome",
        choices=OUTCOMES,
        required=True,
        help="failed if it broke or was replaced for its errors, retired if it left in good health",
    )
    forget.add_argument("--note", metavar="TEXT", type=_text, help="a remark to keep with the label")

    mute = command("mute", "send no notifications for a time, of one drive or of any")
    mute.add_argument("drive", metavar="DRIVE", nargs="?", help=f"{DRIVE}; default: the whole host")
    length = mute.add_mutually_exclusive_group(required=True)
    length.add_argument("--for", dest="duration", metavar="TIME", help="such as 30m, 2h or 7d")
    length.add_argument("--off", action="store_true", help="end the mute now")

    notify_test = command("notify-test", "send a test message to the notification channels")
    notify_test.add_argument("channel", metavar="NAME", nargs="?", help="one channel; default: all")

    check = command("check", "judge saved smartctl reports, without the daemon")
    check.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="any number of reports from `smartctl -x` or `nvme smart-log`, as text or JSON; "
        "- is standard input",
    )

    replay = command("replay", "run a history in Backblaze's format through the daemon's logic")
    replay.add_argument(
        "file", metavar="FILE", help="a CSV file with date (and time), serial_number, model and smart_N_raw"
    )
    replay.add_argument(
        "--population",
        choices=("reference", "fleet"),
        default="reference",
        help="sort each day against the bundle's reference, as a small host does, or among the file's drives",
    )

    import_bec = command("import-bec", "take in NAND bit-error histograms")
    import_bec.add_argument("file", metavar="FILE", help="histograms as JSON or CSV; - is standard input")
    import_bec.add_argument(
        "--replace", action="store_true", help="first drop the drives' earlier histograms"
    )

    import_smartd = command("import-smartd", "fill the window's empty days from smartd's attribute logs")
    import_smartd.add_argument(
        "paths", metavar="PATH", nargs="*", help="logs, or their folder; default: /var/lib/smartmontools"
    )
    import_smartd.add_argument("--utc", action="store_true", help="their times are UTC, as up to smartd 7.0")

    selftest = command("selftest", "start a drive's self-test")
    selftest.add_argument("drive", metavar="DRIVE", help=DRIVE)
    selftest.add_argument("--long", action="store_true", help="read the whole drive, which takes hours")

    enroll = command("enroll", "join a server, and get a token of this host's own")
    enroll.add_argument("url", metavar="URL", help="the server's address")
    enroll.add_argument(
        "--token-file", metavar="FILE", required=True, help="holds the join token; - is standard input"
    )
    enroll.add_argument(
        "--ca-file", metavar="FILE", help="the authority that signed the server's certificate"
    )

    command("doctor", "find what is wrong with the set-up, and name the fix")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, print its result, and return its exit code."""
    # Most commands end before they have made garbage worth looking for.
    gc.set_threshold(100_000)
    arguments = build_parser().parse_args(argv, argparse.Namespace(config=None, json=False, warnings=[]))
    try:
        result = _run(arguments)
        _print(result._replace(errors=(*arguments.warnings, *result.errors)), arguments.json)
    except OSError as error:
        command_line.abandon_output()
        # A reader such as `head` has only seen enough.
        if not isinstance(error, BrokenPipeError):
            print(f"cannot write the output: {error.strerror}; send it elsewhere", file=sys.stderr)
            return UNKNOWN
    except KeyboardInterrupt:
        return UNKNOWN
    # Spares Python a last search for garbage on its way out, which takes a tenth of `status`.
    gc.freeze()
    return result.exit_code


def _text(argument: str) -> str:
    """An argument as valid Unicode. Bytes of another code page could be neither stored nor sent."""
    return argument.encode(errors="replace").decode()


def _run(arguments: argparse.Namespace) -> Result:
    """Load the command's module and run it. Any error becomes a result with the exit code for unknown."""
    try:
        module = import_module(f"driveagent.agent.commands.{arguments.command.replace('-', '_')}")
        result: Result = module.run(arguments)
    except DriveagentError as error:
        message = str(error)
    except Exception as error:
        # Python would exit 1, which a monitoring system reads as a warning about a drive.
        if os.environ.get("DRIVEAGENT_DEBUG"):
            raise
        message = f"internal error: {error!r}; please report it, with the output under DRIVEAGENT_DEBUG=1"
    else:
        return result
    return Result({"drives": []}, (), UNKNOWN, errors=((arguments.command, message),))


def _print(result: Result, as_json: bool) -> None:
    if as_json:
        from driveagent.agent.documents import SCHEMA  # loads most of the agent, which `--help` does not need

        errors = [{"source": source, "message": message} for source, message in result.errors]
        document = {"schema": SCHEMA, **result.document, "errors": errors}
        print(json.dumps(document, indent=2 if sys.stdout.isatty() else None))
    else:
        encoding = sys.stdout.encoding
        for line in fitted(result.lines):
            print(line.encode(encoding, "replace").decode(encoding))
    sys.stdout.flush()
    for message in (*result.remarks, *(message for _, message in result.errors)):
        print(printable(message), file=sys.stderr)
