"""The manual's steps to back up, restore, and move to PostgreSQL."""

import shlex
import shutil
import sqlite3
import subprocess
from contextlib import closing

import psycopg
import pytest

from driveagent.server.storage.database import writing
from simulator.agent import PROJECT
from simulator.server import web_session
from tests.manual import blocks
from tests.server.harness import Fleet, alert, drive, reading

SICK = drive(level="warning", why="pending sectors 0 → 16", alert="a1")
QUESTIONS = ("drives", "alerts", "events", "hosts", "drives/ST4000_Z1/days")


def fill(fleet):
    fleet.send(alert("opened", SICK), reading(SICK))
    fleet.act("drives/ST4000_Z1/acknowledge", note="ticket 7 \\. für")


def as_written(command):
    lines = "".join(blocks((PROJECT / "docs/server-upkeep.md").read_text(), "sh")).splitlines()
    return shlex.split(next(each for each in lines if each.startswith(f"driveagent-server {command} ")))[1:]


def test_a_backup_is_private_and_restores_all_but_the_tokens_revoked_since(fleet, tmp_path, monkeypatch):
    (folder := tmp_path / "backups").mkdir()
    monkeypatch.chdir(folder)
    fill(fleet)
    token = fleet.json("token", "create", "leaked", "--role", "reader")["token"]
    answers = [fleet.items(each) for each in QUESTIONS]
    assert fleet.command(*as_written("backup")).out.startswith("Backed up 1 host and 1 drive")
    assert [each.stat().st_mode & 0o777 for each in folder.iterdir()] == [0o600]

    fleet.send(reading(drive("LATER")), host="beta")
    fleet.json("token", "revoke", "leaked")
    # As if it had been revoked on another replica.
    (tmp_path / "server/revoked-tokens").unlink()
    assert fleet.command(*as_written("restore")).out.startswith("Restored 1 host and 1 drive")

    assert [fleet.items(each) for each in QUESTIONS] == answers
    assert web_session(token).get(f"{fleet.url}/api/v1/drives").status_code == 401
    fleet.send(reading(drive("Z2")), host="gamma")
    assert sorted(fleet.serials("drives")) == ["Z1", "Z2"]


def test_a_file_that_is_no_whole_backup_changes_nothing(fleet, tmp_path, database):
    fill(fleet)
    fleet.json("backup", file := tmp_path / "backup")
    whole, other_kind = file.read_bytes(), b"SQLite format 3\0" if database else b"PGDMP"
    fleet.send(reading(drive("LATER")), host="beta")
    for content, cause in (
        (b"", "is no backup"),
        (other_kind, "but the config's database is"),
        (whole[:-200] if database else whole[: len(whole) // 2], "nothing was restored"),
    ):
        file.write_bytes(content)
        output = fleet.command("restore", file)
        assert (output.code, cause in output.error) == (1, True), output.error
    assert sorted(fleet.serials("drives")) == ["LATER", "Z1"]


def test_a_backup_that_fails_leaves_the_last_one(fleet, tmp_path):
    fleet.json("backup", file := tmp_path / "backup")
    last = file.read_bytes()
    with writing(fleet.service.engine) as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    assert "written by a newer release" in fleet.command("backup", file).error
    assert file.read_bytes() == last
    fleet.json("restore", file)
    assert fleet.items("drives") == []


def test_no_backup_is_written_of_a_wrong_folder_or_over_the_database(tmp_path):
    with Fleet(tmp_path) as fleet:
        for file, cause in (
            ("server/server.db", "name another"),
            ("server", "name another"),
            ("a/b", "no folder"),
        ):
            assert cause in fleet.command("backup", tmp_path / file).error
        fleet.config.write_text("state_dir: wrong")
        assert "there is no database at" in fleet.command("backup", tmp_path / "backup").error
    assert sorted(each.name for each in tmp_path.iterdir()) == ["server", "server.yaml"]


def test_sqlite_is_restored_over_a_damaged_file_and_from_no_other_programs_database(tmp_path):
    with Fleet(tmp_path) as fleet:
        fill(fleet)
        fleet.json("backup", tmp_path / "backup")
    shutil.rmtree(tmp_path / "server")
    (tmp_path / "server").mkdir()
    (tmp_path / "server/server.db").write_text("garbage" * 1000)
    with closing(sqlite3.connect(tmp_path / "other")) as other:
        other.execute("CREATE TABLE hosts (name)")
    assert "holds no data of driveagent-server" in fleet.command("restore", tmp_path / "other").error
    assert fleet.json("restore", tmp_path / "backup")["rows"]["drives"] == 1
    assert len(fleet.json("token", "list")["tokens"]) == 2
    assert (tmp_path / "server/server.db.damaged").read_text().startswith("garbage")


@pytest.mark.slow
def test_a_dump_of_a_whole_database_is_restored_and_other_programs_tables_stay(tmp_path, cluster):
    subprocess.run(["psql", f"{cluster}/postgres", "-qc", "CREATE DATABASE restored"], check=True)
    with Fleet(tmp_path, database=(url := f"{cluster}/restored")) as fleet:
        fill(fleet)
        subprocess.run(["pg_dump", "--format=custom", f"--file={tmp_path}/dump", url], check=True)
        fleet.send(reading(drive("LATER")), host="beta")
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute("CREATE TABLE tickets AS SELECT 7")
            fleet.json("restore", tmp_path / "dump")
            assert connection.execute("SELECT * FROM tickets").fetchall() == [(7,)]
            assert fleet.serials("drives") == ["Z1"]
            connection.execute("UPDATE alembic_version SET version_num = '9999'")
        assert "may own the tables tickets" in fleet.command("restore", tmp_path / "dump").error


@pytest.mark.slow
def test_a_copy_on_postgresql_gives_the_same_answers_and_takes_new_reports(tmp_path, postgresql_url):
    with Fleet(tmp_path / "old") as old:
        fill(old)
        token = old.json("token", "create", "kept")["token"]
        answers = [old.items(each) for each in QUESTIONS]
        for name in ("agent", "operator"):
            old.json("token", "revoke", name)
        assert old.json("copy", "--to", postgresql_url)["rows"]["events"] == 2
        assert "is in use" in old.command("copy", "--to", postgresql_url).error
    with Fleet(tmp_path / "new", database=postgresql_url) as new:
        assert [new.items(each) for each in QUESTIONS] == answers
        new.agent = web_session(token)
        new.send(reading(drive("Z2")), host="beta")
        assert sorted(new.serials("drives")) == ["Z1", "Z2"]
