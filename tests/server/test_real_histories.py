import subprocess
import sys
from datetime import date

import polars as pl
import pytest
import yaml

from driveagent.model.loading import load_bundle, locate
from simulator.agent import COMMANDS, PROJECT
from simulator.server import ServerProcess, web_session
from tests.server.harness import every_item

AGENTS, DRIVES = 3, 450
FIRST, LAST = date(2018, 3, 1), date(2018, 3, 21)


@pytest.mark.slow
@pytest.mark.long
def test_real_histories_through_agents_give_the_top_that_the_trainer_and_a_plain_sort_give(shared, tmp_path):
    days = pl.scan_parquet(shared / "data" / "hdd-2018.parquet").filter(
        pl.col("date").cast(pl.Date).is_between(FIRST, LAST)
    )
    serials = (
        days.group_by("serial_number")
        .agg(pl.max("failure"))
        .sort("failure", "serial_number", descending=True)
    )
    rows = days.join(
        serials.head(DRIVES).select("serial_number").with_row_index("bay"), on="serial_number"
    ).collect()
    assert rows["failure"].sum() > 10

    with ServerProcess(tmp_path / "server") as server:
        (tmp_path / "token").write_text(server.token("agent"))
        agents = []
        for number in range(AGENTS):
            config, file = tmp_path / f"{number}.yaml", tmp_path / f"{number}.csv"
            rows.filter(pl.col("bay") % AGENTS == number).drop("bay").write_csv(file)
            upstream = {"url": server.url, "token_file": "token"}
            config.write_text(
                yaml.safe_dump({"host": f"pod-{number}", "state_dir": str(number), "upstream": upstream})
            )
            agents.append(
                subprocess.Popen(
                    [sys.executable, "-m", "tests.server.replaying_agent", config, file], cwd=PROJECT
                )
            )
        assert [agent.wait() for agent in agents] == [0] * AGENTS
        server.json("sort")
        reader = web_session(server.token("reader"))
        dates = pl.date_range(FIRST, LAST, eager=True)
        tops = {day: every_item(reader, server.url, "ranking", date=str(day)) for day in dates}
        assert reader.get(f"{server.url}/api/v1/events?type=reading&limit=1").json()["total"] == len(rows)

    # Polars and LightGBM itself score the rows here, where the agents used their plain Python.
    rows.drop("bay").write_parquet(tmp_path / "rows.parquet")
    subprocess.run(
        [COMMANDS / "driveagent-train", "score", "rows.parquet", "--out", "scores.parquet"],
        cwd=tmp_path,
        check=True,
    )
    scores, p = (
        pl.read_parquet(tmp_path / "scores.parquet").drop_nulls("risk"),
        load_bundle(locate("hdd", "builtin")).thresholds.p,
    )
    for day, top in tops.items():
        ranked = sorted(
            scores.filter(date=day).select("serial_number", "risk").rows(),
            key=lambda row: (-round(row[1], 12), row[0]),
        )
        expected = ranked[: int(len(ranked) * p // 100)]
        assert len(expected) > 5
        assert [(each["drive"]["serial"], each["score"]) for each in top] == [
            (serial, pytest.approx(risk)) for serial, risk in expected
        ]
