"""Runs a command. Those that are only a few lines are here too."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable

from sqlalchemy.exc import DBAPIError

from driveagent.model.wording import plural
from driveagent.server.commands import access, backups
from driveagent.server.commands.listing import listing
from driveagent.server.commands.notify_test import notify_test
from driveagent.server.config import Config, load_config
from driveagent.server.fleet import daily_sort, sort_queries
from driveagent.server.fleet.export import Selection, export
from driveagent.server.jobs import reliability
from driveagent.server.service import Service, open_service
from driveagent.server.storage import bundles
from driveagent.server.storage.database import cause_of, describe, open_database, writing
from driveagent.server.storage.transfer import copy_database
from driveagent.support.clock import date_of, day_number
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError, StateError
from driveagent.support.terminal import wrap


def run(arguments: Namespace, now: Callable[[], float]) -> Result:
    """Loads the config, opens the database, and runs the command that the arguments name."""
    config = load_config(arguments.config)
    if arguments.command == "backup":
        return backups.back_up(config, arguments.file)
    if arguments.command == "restore":
        return backups.restore(config, arguments.file, now())
    service = open_service(config._replace(listen=getattr(arguments, "listen", None) or config.listen), now)
    try:
        return _COMMANDS[f"{arguments.command} {getattr(arguments, 'action', '')}".strip()](
            service, arguments
        )
    except DBAPIError as error:
        raise StateError(f"the database {describe(service.engine)} failed: {cause_of(error)}") from error
    finally:
        service.engine.dispose()


def _serve(service: Service, _arguments: Namespace) -> Result:
    """`serve`: runs the web server and the jobs until it is stopped."""
    from driveagent.server.serve import serve  # the web's libraries take a second to load

    serve(service)
    return Result({}, ())


def _copy(service: Service, arguments: Namespace) -> Result:
    """`copy`: copies all data into an empty PostgreSQL database."""
    if not re.match(r"postgres(ql)?(\+psycopg)?://", arguments.to):
        raise InputError("--to must be a URL such as postgresql://driveagent@db.example.org/driveagent")
    target = open_database(Config(database=arguments.to, database_password_file=arguments.password_file))
    try:
        rows = copy_database(service.engine, target)
    except DBAPIError as error:
        raise StateError(f"nothing was copied to {describe(target)}: {cause_of(error)}") from error
    finally:
        target.dispose()
    what = f"{plural(rows['hosts'], 'host')} and {plural(rows['drives'], 'drive')}, with their history,"
    return Result(
        {"rows": rows},
        wrap(f"Copied {what} to {describe(target)}. Now set `database` to it, and start the server."),
    )


def _sort(service: Service, arguments: Namespace) -> Result:
    """`sort`: does the daily sorts that are owed, or that of one date."""
    if arguments.date:
        done = [day_number(arguments.date)]
        with writing(service.engine) as connection:
            daily_sort.sort_day(connection, done[0], service.config.top_percent, service.now())
            if not sort_queries.sorts_of(connection, done[0]):
                raise InputError(f"no drive has a score on {arguments.date}, so there is nothing to sort")
    else:
        done = daily_sort.sort_owed_days(service.engine, service.config.top_percent, service.now())
    return Result({"sorted": [str(date_of(day)) for day in done]}, [f"Sorted {plural(len(done), 'day')}."])


def _reliability(service: Service, _arguments: Namespace) -> Result:
    """`reliability`: computes and stores the fleet's failure rates."""
    reliability.compute(service.engine, service.now())
    with service.engine.connect() as connection:
        fleets = reliability.stored(connection).fleets
    drives = plural(sum(each["drives"] for each in fleets), "drive")
    return Result({"fleets": fleets}, [f"Computed the figures of {drives}, for the page Reliability."])


def _export(service: Service, arguments: Namespace) -> Result:
    """`export`: writes the daily readings and the labels to a file for the trainer."""
    if arguments.first and arguments.last and arguments.first > arguments.last:
        raise InputError("--from is later than --to; swap them")
    span = {f"{end}_day": day_number(day) for end in ("first", "last") if (day := getattr(arguments, end))}
    with service.engine.connect() as connection:
        totals = export(connection, Selection(arguments.kind, **span), arguments.out)
    what = f"{plural(totals.rows, 'drive-day')} of {plural(totals.drives, 'drive')}"
    return Result(
        totals._asdict(),
        wrap(f"Wrote {what}, with {plural(totals.failures, 'failure')}, to {arguments.out}."),
    )


def _retrain(service: Service, arguments: Namespace) -> Result:
    """`retrain`: loads the trainer, and runs the command of that name."""
    from driveagent.server.commands.retrain import retrain  # needs the extra `train`, unlike the others

    return retrain(service, arguments)


def _publish(service: Service, arguments: Namespace) -> Result:
    """`publish`: hands the bundle in a folder to the agents."""
    with writing(service.engine) as connection:
        bundle = bundles.publish(connection, arguments.folder, "published by hand", service.now())
    return Result(
        {"kind": bundle.kind, "version": bundle.version},
        [f"Published {bundle.version} for {bundle.kind} drives."],
    )


def _roll_back(service: Service, arguments: Namespace) -> Result:
    """`rollback`: takes back the bundle that was published last."""
    with writing(service.engine) as connection:
        withdrawn = bundles.withdraw(connection, arguments.kind, service.now())
        standing = bundles.current(connection).get(withdrawn.kind)
    successor = standing.version if standing else None
    return Result(
        {"kind": withdrawn.kind, "withdrawn": withdrawn.version, "current": successor},
        [f"Took back {withdrawn.version}. Agents go back to {successor or 'their own bundle'}."],
    )


def _list_bundles(service: Service, _arguments: Namespace) -> Result:
    """`bundles`: prints the published bundles, with the trainer's cautions."""
    with service.engine.connect() as connection:
        columns = ("kind", "version", "published", "withdrawn", "note", "cautions")
        result = listing("bundles", bundles.history(connection), columns)
    cautions = [
        f"{each['version']}: {line}" for each in result.document["bundles"] for line in each["cautions"]
    ]
    return result._replace(lines=[*result.lines, *(line for each in cautions for line in ("", *wrap(each)))])


_COMMANDS: dict[str, Callable[[Service, Namespace], Result]] = {
    "serve": _serve,
    "token create": access.create_token,
    "token list": access.list_tokens,
    "token revoke": access.revoke_token,
    "user add": access.add_user,
    "user list": access.list_users,
    "user remove": access.remove_user,
    "host release": access.release_hosts,
    "notify-test": notify_test,
    "copy": _copy,
    "sort": _sort,
    "reliability": _reliability,
    "export": _export,
    "retrain": _retrain,
    "publish": _publish,
    "rollback": _roll_back,
    "bundles": _list_bundles,
}
