import json

import pytest

from driveagent.collector.histories import attribute_names, daily_csv
from driveagent.collector.histories.backblaze import reading_from_columns
from driveagent.collector.reports.ata_attributes import ATTRIBUTES
from driveagent.support.errors import InputError

HEADER = "date,serial_number,model,failure,smart_5_raw,smart_187_raw,smart_197_raw,smart_198_raw"
ROWS = [
    f"2020-03-{day},{serial},ST4000DM000,0,{count},{count},{count},{count}"
    for day, pending in zip(range(20, 26), (0, 0, 0, 16, 80, 1200))
    for serial, count in (("0123", pending), ("SIMGOOD", 0))
]
PLAIN = "\n".join([HEADER, *ROWS])


@pytest.fixture
def replay(ctl, tmp_path):
    def run(text, *arguments, encoding="utf-8"):
        (tmp_path / "history.csv").write_bytes(text.encode(encoding))
        return ctl("replay", tmp_path / "history.csv", *arguments)

    return run


def decisions(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["decisions"]


def test_each_row_gets_a_decision_and_the_degrading_drive_an_alert(replay):
    found = decisions(replay(PLAIN, "--json"))

    assert [f"{each['date']},{each['serial_number']}" for each in found] == [
        row.split(",ST")[0] for row in ROWS
    ]
    assert {each["level"] for each in found[1::2] + found[:6]} == {"ok"}
    assert found[-2]["level"] in ("warning", "critical")
    assert "12 rows of 2 drives: 1 reached warning or critical" in replay(PLAIN).stdout


def test_neither_the_order_of_rows_nor_later_rows_change_a_decision(replay):
    whole = decisions(replay(PLAIN, "--json"))

    assert decisions(replay("\n".join([HEADER, *ROWS[::-1]]), "--json")) == whole[::-1]
    assert decisions(replay("\n".join([HEADER, *ROWS[:8]]), "--json")) == whole[:8]


def test_a_spreadsheets_export_reads_the_same(replay):
    rows = [
        ";".join((f"{date[8:]}.03.2020", serial, model, *(f"{count},0" for count in counts)))
        for date, serial, model, *counts in (row.split(",") for row in ROWS)
    ]
    header = HEADER.replace(",", "; ").replace("_", " ").upper()
    text = "\r\n".join(["Laufwerke März", "", header, *rows[:4], ";;;", *rows[4:]])

    for encoding in ("utf-16", "cp1252"):
        assert decisions(replay(text, "--json", encoding=encoding)) == decisions(replay(PLAIN, "--json"))


@pytest.mark.parametrize(
    "names",
    [
        "Reallocated_Sector_Ct,Reported_Uncorrect,Current_Pending_Sector,Offline_Uncorrectable",
        "5 Reallocated_Sector_Ct,187 Reported_Uncorrect,197 Current_Pending_Sector,198 Offline_Uncorrectable",
        "reallocated_sector_ct_raw,smart_187_raw,pending_sectors,Offline_Uncorrectable (raw)",
    ],
)
def test_smartctls_names_give_the_same_decisions_as_backblazes(replay, names):
    done = replay("\n".join([f"date,serial_number,model,failure,{names}", *ROWS]), "--json")

    assert decisions(done) == decisions(replay(PLAIN, "--json"))
    assert (decisions(done)[-2]["level"], done.stderr) == ("critical", "")


def test_the_columns_that_are_ignored_are_listed_as_the_file_spells_them(replay):
    text = "\n".join([f'{HEADER},Seek_Error_Rate,"Pending (now)",', *(f"{row},7,9," for row in ROWS)])

    assert replay(text).stderr == "Ignored 2 columns that no verdict uses: Seek_Error_Rate, Pending (now)\n"
    assert json.loads(replay(text, "--json").stdout)["ignored_columns"] == [
        "Seek_Error_Rate",
        "Pending (now)",
    ]


@pytest.mark.parametrize(
    ("name", "cell", "signal", "value"),
    [
        ("Temperature_Celsius", "34 (Min/Max 20/45)", "temperature_celsius", 34),
        ("Temperature_Celsius", "34 (0 17 0 0 0)", "temperature_celsius", 34),
        ("Temperature_Celsius", str(17 << 32 | 34), "temperature_celsius", 34),
        ("Airflow_Temperature_Cel", "34 (Min/Max 20/45)", "temperature_celsius", 34),
        ("Current Drive Temperature", "34 C", "temperature_celsius", 34),
        ("Power_On_Hours", "70123h+05m+10.123s", "power_on_hours", 70123),
        ("Power On Hours", "12,345", "power_on_hours", 12345),
        ("Command_Timeout", "0 1 3", "command_timeouts", 3),
        ("Reallocated_Sector_Ct", "2872 (0 12)", "reallocated_sectors", 2872),
        ("Offline_Uncorrectable", "2,872", "offline_uncorrectable", 2872),
        ("End-to-End_Error", "4", "end_to_end_errors", 4),
        ("Elements in grown defect list", "9", "reallocated_sectors", 9),
        ("Percentage Used", "97%", "wear_percent", 97),
        ("Data Units Written", "1,234 [631 MB]", "written_bytes", 631_808_000),
    ],
)
def test_a_value_is_read_as_smartctl_prints_it(tmp_path, name, cell, signal, value):
    [row] = rows_of(tmp_path, f'date,serial_number,{name}\n2020-03-01,A1,"{cell}"')

    assert reading_from_columns(row.identity, row.columns).signals == {signal: value}


def test_the_names_of_nvmes_log_make_a_drive_an_nvme_drive(replay):
    rows = ["2020-03-01,A1,0x00,100%,0", "2020-03-02,A1,0x00,100%,3", "2020-03-03,A1,0x0c,100%,3"]
    header = "date,serial_number,Critical Warning,Available Spare,Media and Data Integrity Errors"

    found = decisions(replay("\n".join([header, *rows]), "--json"))

    assert [each["level"] for each in found] == ["ok", "warning", "critical"]


def test_every_attribute_that_becomes_a_signal_has_a_name_of_smartctl():
    assert set(attribute_names.ATA_NAMES) == {row.id for row in ATTRIBUTES}


def test_a_serial_number_in_another_code_page_is_refused(replay):
    assert (
        ":2: serial_number is in a code page"
        in replay(PLAIN.replace("0123", "диск"), encoding="cp1251").stderr
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,serial_number\n", "no header with the columns date"),
        (f"{HEADER}\n2020-03-01,A1,M,0,many", ':2: smart_5_raw: "many" is not a number'),
        (f"{HEADER}\n2020-03-01,A1,M,0,1.23457E+11", "was rounded by a spreadsheet"),
        (f"{HEADER}\n2020-03-01,,M,0,1", ":2: serial_number is empty"),
        (f"{HEADER}\n01/02/2020,A1,M,0,1", "may have the day or the month first"),
        (
            f"{HEADER},Reallocated_Sector_Ct\n2020-03-01,A1,M,0,1,0,0,0,2",
            ":2: smart_5_raw and reallocated_sector_ct",
        ),
        ("date,serial_number,kind,smart_5_raw\n2020-03-01,A1,tape,0", 'kind is "tape"'),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(replay, text, message):
    done = replay(text)

    assert done.returncode == 3
    assert message in done.stderr


def test_drives_with_no_error_counter_get_no_silent_all_clear(replay):
    assert (
        "1 drive had no error counter"
        in replay("date,serial_number,smart_9_raw,smart_5\n2020-03-01,A,7,99").stdout
    )
    assert "had no error counter" not in replay(PLAIN).stdout


def test_a_packed_file_is_named_for_what_it_is(replay):
    assert "is an archive, a workbook or Parquet" in replay("PK\x03\x04" + PLAIN).stderr


def rows_of(folder, content):
    (folder / "days.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return daily_csv.read_daily_file(folder / "days.csv").rows


SAVED = {
    "month names": "\n".join([HEADER, *(f"{row[8:10]} Mar 2020{row[10:]}" for row in ROWS)]),
    "fenced": f"```\n{PLAIN}\n```",
    "fenced in a message": f"See below.\n~~~csv\n{PLAIN}\n~~~\n\nThanks, and good luck, Sam\n",
    "two fences": "\n".join(["```csv", HEADER, *ROWS[:4], "```", "And then:", "```", *ROWS[4:], "```"]),
    "rows after a fence": "\n".join(["```csv", HEADER, *ROWS[:4], "```", HEADER, *ROWS[4:]]),
    "long notes": "\n".join(
        [f"{HEADER},note", f'{ROWS[0]},"{"x" * 200_000}"', ROWS[1] + ",y" + "y" * 200_000, *ROWS[2:]]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_history_reads_the_same_however_it_was_saved(tmp_path, form):
    assert rows_of(tmp_path, SAVED[form]) == rows_of(tmp_path, PLAIN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "ascii"])
@pytest.mark.parametrize("stray", [b"\xe9", b"\xff", b"\x81", b"\x01", b"\0"])
@pytest.mark.parametrize(("column", "start"), [("serial_number", b"20,SIMG"), ("model", b"20,SIMGOOD,ST")])
def test_a_stray_byte_in_a_drives_name_is_refused_with_its_line(tmp_path, encoding, stray, column, start):
    with pytest.raises(InputError, match=f"days.csv:3: {column} holds a stray byte"):
        rows_of(tmp_path, PLAIN.encode(encoding).replace(start, start + stray))


def test_an_accent_that_every_row_of_a_drive_has_is_no_stray_byte(tmp_path):
    text = PLAIN.replace("SIMGOOD", "Büro-1").replace("DM000", "DM000 é")
    assert rows_of(tmp_path, text.encode("cp1252")) == rows_of(tmp_path, text)


@pytest.mark.parametrize("cell", ["2020-03-20", "0123", "1200"])
def test_a_long_cell_that_is_read_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="longer than the limit of 256 bytes"):
        rows_of(tmp_path, PLAIN.replace(cell, "1" * 200_000 + "x", 1))


def test_too_many_rows_are_refused_before_any_is_parsed_and_only_rows_count(tmp_path, monkeypatch):
    monkeypatch.setattr(daily_csv, "MAX_ROWS", len(ROWS))
    header = f"{HEADER},note"
    full = "\n".join([header, *ROWS[:4], "", ",,,", header, f'{ROWS[4]},"a\n2020"', *ROWS[5:]])
    assert len(rows_of(tmp_path, full)) == len(ROWS)

    with pytest.raises(InputError, match=r"days\.csv: more than 2,000,000 rows"):
        rows_of(tmp_path, full.replace("0123", "", 1) + f"\n{ROWS[0]}")


def test_each_row_with_a_time_is_a_poll_and_the_polls_within_the_window_vote(replay):
    def levels(stamp):
        counts = (0, 0, 0, 64, 64, 64, 64)
        rows = [f"{stamp(number)},S1,ST4000DM000,0,0,{count},0,0" for number, count in enumerate(counts)]
        found = decisions(replay("\n".join([HEADER, *rows[::-1]]), "--json"))[::-1]
        return [each["level"] in ("warning", "critical") for each in found].index(True), found[-1]["time"]

    assert levels(lambda number: f"2020-03-20 {2 * number}:30") == (6, "2020-03-20T12:30:00Z")
    assert levels(lambda number: f"2020-03-2{number}") == (3, "2020-03-26T00:00:00Z")


@pytest.mark.parametrize(
    ("date", "time"),
    [
        ("2020-03-20T14:30:00Z", ""),
        ("2020-03-21T01:30:00+11:00", ""),
        ("2020-03-20 09:30:00.000-0500", ""),
        ("20200320T143000Z", ""),
        ("20.03.2020 14:30", ""),
        ("3/20/2020 2:30 PM", ""),
        ("Fri Mar 20 14:30:00 2020 UTC", ""),
        ("2020-03-20", "14:30"),
    ],
)
def test_times_are_read_as_people_write_them(tmp_path, date, time):
    (file := tmp_path / "polls.csv").write_text(f"date,time,serial_number,smart_5_raw\n{date},{time},S1,0\n")
    assert [row.time for row in daily_csv.read_daily_file(file).rows] == [1_584_714_600]


def test_an_impossible_time_is_refused_with_its_line(tmp_path):
    (file := tmp_path / "polls.csv").write_text("date,serial_number,smart_5_raw\n2020-03-20 25:10,S1,0\n")
    with pytest.raises(InputError, match=r"polls.csv:2: .* no valid time of day"):
        daily_csv.read_daily_file(file)
