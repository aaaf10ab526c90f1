"""Simulated fleets, and the real commands to run on them. No figure from these says anything of accuracy."""

import contextlib
import io
import json
import random
import signal
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from driveagent.training.cli import main

START = date(2024, 1, 1)


def day(number):
    return START + timedelta(days=number)


def disks(count=240, days=100, seed=0, follow_up=0):
    """A third fail, most of them after their counters grew. A few healthy ones have old counts.

    The healthy ones go on for `follow_up` days more.
    """
    chance = random.Random(seed)
    rows = []
    for number in range(count):
        fails = number % 3 == 0
        last = chance.randrange(40, days) if fails else days + follow_up
        onset = last - chance.randrange(5, 25) if fails and number % 4 else last + 1
        is_seagate = number % 5 != 1
        age = chance.choice([1000, 20_000, 50_000])
        reallocated, pending, uncorrectable = 24 if number % 10 == 4 else 0, 0, 0
        for today in range(last + 1):
            if today >= onset:
                pending += chance.choice([0, 1, 8])
                reallocated += chance.choice([0, 0, 1])
                uncorrectable += chance.choice([0, 0, 0, 2])
            if today < last and chance.random() < 0.05:
                continue
            rows.append(
                {
                    "date": day(today),
                    "serial_number": f"S{seed}-{number:05}",
                    "model": "ST4000DM000" if is_seagate else "HGST HMS5C4040BLE640",
                    "failure": int(fails and today == last),
                    "smart_5_raw": reallocated,
                    "smart_9_raw": age + 24 * today,
                    "smart_187_raw": uncorrectable if is_seagate else None,
                    "smart_188_raw": (2 << 32 | 2 << 16 | 2) * (number % 7 == 0) if is_seagate else None,
                    "smart_194_raw": chance.randrange(25, 35),
                    "smart_197_raw": pending,
                    "smart_198_raw": 0,
                    "smart_241_raw": (age + 24 * today) * 10**6 if is_seagate else None,
                }
            )
    return pl.DataFrame(rows, infer_schema_length=None)


def steady_fleet(count, failures, days, sign="smart_197_raw", prefix="D"):
    """The first drives fail at an even pace, two in three of them after 20 days of a growing count."""
    grid = pl.DataFrame({"number": range(count)}).join(pl.DataFrame({"today": range(days)}), how="cross")
    number, today = pl.col("number"), pl.col("today")
    end = pl.when(number < failures).then(1 + number * (days - 1) // failures)
    return grid.filter((today <= end).fill_null(True)).select(
        date=day(0) + pl.duration(days=today),
        serial_number=pl.format(prefix + "{}", number),
        model=pl.lit("ST4000DM000"),
        failure=(today == end).fill_null(False).cast(int),
        smart_9_raw=number * 7919 % 40_000 + 24 * today,
        **{"smart_197_raw": 0, sign: ((today - end + 21).clip(0) * (number % 3 > 0)).fill_null(0)},
    )


def train_command(*arguments):
    """The exit code, the output and the errors. In this process, as the imports take seconds."""
    out, errors = io.StringIO(), io.StringIO()
    on_terminate = signal.getsignal(signal.SIGTERM)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
    signal.signal(signal.SIGTERM, on_terminate)
    return code, out.getvalue(), errors.getvalue()


def succeed(*arguments):
    code, out, errors = train_command(*arguments)
    assert (code, errors) == (0, ""), errors
    return out


def refusal(*arguments):
    code, _, errors = train_command(*arguments)
    assert code != 0
    assert errors.count("\n") == 1
    return errors


def scored(file, *options):
    out = file.parent / "scored.out"
    succeed("score", file, "--out", out, *options)
    return pl.read_parquet(out).sort("serial_number", "date")


def evaluated(*arguments):
    return json.loads(succeed("evaluate", *arguments, "--json"))


def replayed(file, *options, config=None):
    config_file = file.parent / "replay.yaml"
    config_file.write_text(json.dumps(config or {}))
    command = [Path(sys.executable).with_name("driveagentctl"), "--config", config_file, "replay", file]
    result = subprocess.run([*command, "--json", *options], capture_output=True, check=True)
    numbers = dict.fromkeys(("risk", "score"), pl.Float64)
    decisions = pl.DataFrame(json.loads(result.stdout)["decisions"], schema_overrides=numbers).drop("time")
    return decisions.with_columns(pl.col("date").str.to_date()).sort("serial_number", "date")


def saved(frame, file):
    frame.write_csv(file) if file.suffix == ".csv" else frame.write_parquet(file)
    return file
