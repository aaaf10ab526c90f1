"""Files with several reports, with hosts' names, or from other programs than smartctl."""

import json
import re
import subprocess
import sys
from itertools import product, zip_longest

import pytest

from driveagent.collector.reports.saved.read import MAX_REPORTS, read_saved
from simulator.drives import Drive, at
from simulator.reports import report
from simulator.text_reports import text_report

BANNER = "smartctl 7.4 2023-08-01 r5530 [x86_64-linux] (local build)\nCopyright (C) 2002-23\n\n"
STANDBY = f"{BANNER}Device is in STANDBY mode, exit(2)\n"
DENIED = f"{BANNER}Smartctl open device: /dev/sda failed: Permission denied\n"
NVME_CLI = """Smart Log for NVME device:nvme3 namespace-id:ffffffff
critical_warning    : 0
temperature         : 41 C
available_spare     : 97%
available_spare_threshold : 5%
percentage_used     : 12%
data_units_written  : 7,654,321
power_on_hours      : 12,000
media_errors        : 1500
num_err_log_entries : 3
"""
NVME_CLI_JSON = {
    "critical_warning": 0,
    "temperature": 314,
    "avail_spare": 97,
    "spare_thresh": 5,
    "percent_used": 12,
    "data_units_written": 7654321,
    "power_on_hours": 12000,
    "media_errors": 1500,
    "num_err_log_entries": 3,
}


def document(kind="hdd", serial="SIM1", **condition):
    return report(Drive(serial, "/dev/sda", kind, (at(**condition),)), 0)


TEXT, FAILING = text_report(document()), text_report(document(serial="SIM2", failing=True))
JSON = json.dumps(document("ssd"), indent=2)
FORMS = {
    "text": TEXT,
    "nvme": text_report(document("nvme", media_errors=4)),
    "sas": text_report(document("sas")),
    "virtual": text_report(document("virtual")),
    "no banner": FAILING.partition("===\n")[2],
    "json": JSON,
    "sorted json": json.dumps(document("nvme"), sort_keys=True),
    "json with a plain line": JSON.replace("],\n", "],\nPending defect count:0\n", 1),
    "standby": STANDBY,
    "denied": DENIED,
    "nvme-cli": NVME_CLI,
    "nvme-cli json": json.dumps(NVME_CLI_JSON, indent=2),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read_text(text):
        (tmp_path / "f").write_text(text, "utf-8")
        return read_saved("f")

    return read_text


@pytest.fixture
def alone(read):
    def read_one(text, source="f"):
        [reading], errors = read(text)
        assert (reading.source, errors) == ("f", [])
        return reading._replace(source=source)

    return read_one


@pytest.mark.parametrize("between", ["", "\n/dev/sdb\n", "\nroot@nas:~# smartctl -x $d\n"])
def test_any_two_reports_in_a_file_read_as_each_does_alone(read, alone, between):
    for (one, first), (other, second) in product(FORMS.items(), repeat=2):
        if between or other != "no banner" or first.endswith("\n"):
            expected = [alone(first, "f#1"), alone(second, "f#2")]
            assert read(between + first + between + second) == (expected, []), (one, other)


@pytest.mark.parametrize(
    "write",
    [
        json.dumps,
        lambda reports: json.dumps(reports, indent=1, sort_keys=True),
        lambda reports: "\n".join(json.dumps({"host": "nas", **each}) for each in reports),
        lambda reports: json.dumps(dict(zip("abc", reports))),
    ],
    ids=["list", "sorted", "lines", "object"],
)
def test_a_collection_of_json_reports_is_read(read, alone, write):
    reports = [document(), document("nvme"), NVME_CLI_JSON]
    expected = [alone(json.dumps(each), f"f#{number}") for number, each in enumerate(reports, 1)]
    assert read(write(reports)) == (expected, [])


@pytest.mark.parametrize("prefix", ["{}: ", "> > {}: ", "[{}] ", "{}\t", "{}  | "])
def test_hosts_are_told_apart_when_their_lines_are_interleaved(read, alone, prefix):
    hosts = {f"node-{number}.example": text for number, text in enumerate(FORMS.values())}
    columns = ([prefix.format(host) + line for line in text.splitlines()] for host, text in hosts.items())
    lines = [line for row in zip_longest(*columns) for line in (*row, "pdsh@a: b: ssh exited") if line]

    assert read("\n".join(lines)) == ([alone(text, f"f#{host}") for host, text in hosts.items()], [])


@pytest.mark.parametrize(
    "heading",
    [
        "[1] 10:00:00 [SUCCESS] {}\n",
        "{} | CHANGED | rc=0 >>\n",
        "---------------\n{}\n---------------\n",
        "{}: ",
    ],
)
def test_a_host_may_be_named_once_above_its_output(read, heading):
    readings, errors = read(heading.format("a") + STANDBY + TEXT + heading.format("b") + DENIED)
    assert ([reading.source for reading in readings], errors) == (["f#a#1", "f#a#2", "f#b"], [])


def test_a_host_that_gave_no_report_gets_an_error(read):
    [reading], [(source, _)] = read("b: bash: smartctl: command not found\n" + re.sub("(?m)^", "a: ", TEXT))
    assert (reading.source, source) == ("f#a", "f#b")


PASTES = {
    "quoted": lambda text: re.sub("(?m)^", "> ", text),
    "quoted twice": lambda text: re.sub("(?m)^", "> >", text),
    "remarks": lambda text: re.sub("(Thresholds:|ffffffff)\n", "\\1\n[see here]\n", text),
    "one host": lambda text: re.sub("(?m)^", "10.0.0.7: ", text),
    "mail": lambda text: f'Subject: smartctl 7.4 says so\nNote: {{"a": 1}}\n```\n{text}\n```\nThanks',
}


@pytest.mark.parametrize("form", ["text", "json", "nvme-cli"])
@pytest.mark.parametrize("paste", PASTES)
def test_one_report_keeps_the_files_name(alone, form, paste):
    assert alone(PASTES[paste](FORMS[form])) == alone(FORMS[form])


def test_several_commands_on_one_drive_are_one_report(alone):
    information, rest = TEXT.split("SMART overall")
    verdict, table = f"SMART overall{rest}".split("General SMART Values:")
    command = "$ sudo smartctl -x /dev/sda\n"
    assert alone(information + BANNER + verdict + BANNER + table) == alone(TEXT)
    assert alone(information + TEXT) == alone(TEXT)
    assert alone(command + TEXT + command + BANNER + verdict) == alone(TEXT)
    assert alone(DENIED + command + TEXT) == alone(TEXT)


def test_the_table_of_another_drive_does_not_complete_a_report(read):
    start, table = TEXT.split("General SMART Values:")
    readings, _ = read(f"$ smartctl -iH /dev/sda\n{start}$ smartctl -A /dev/sdb\n{BANNER}{table}")
    assert [reading.state for reading in readings] == ["unreadable", "active"]


@pytest.mark.parametrize("form", ["text", "json", "sorted json", "nvme-cli"])
@pytest.mark.parametrize(
    "damaged",
    [
        JSON[:700],
        JSON[700:],
        JSON.replace('"model_name"', 'model_name"'),
        JSON.replace("},", "}},", 1),
        BANNER,
    ],
    ids=["no end", "no start", "lost quote", "closed early", "banner"],
)
def test_a_damaged_report_costs_only_itself(read, alone, form, damaged):
    readings, [(source, message)] = read(f"{FAILING}{damaged}\n{FORMS[form]}")
    assert readings == [alone(FAILING, "f#1"), alone(FORMS[form], "f#3")]
    assert source == "f#2" and message.startswith("f#2: ")


@pytest.mark.parametrize(
    "text",
    [
        NVME_CLI,
        NVME_CLI.partition("\n")[2],
        NVME_CLI.replace("41 C", "106 °F (314 K)").replace(",", "."),
        NVME_CLI.replace("41 C", "106°F").replace(",", "\u202f"),
        NVME_CLI.replace("41 C", "41 Â°C (314 Kelvin)").replace("1500", "0x5dc"),
        NVME_CLI.replace("data_units_written  : 7,654,321", "Data Units Written\t: 7654321 (3.92 TB)"),
        NVME_CLI.replace("temperature", "      Available Spare[0] : 0\ntemperature"),
        json.dumps(NVME_CLI_JSON),
        json.dumps({key: f"{value:,}" for key, value in NVME_CLI_JSON.items()}),
        json.dumps({key: float(value) for key, value in NVME_CLI_JSON.items()}),
        json.dumps({**NVME_CLI_JSON, "critical_warning": {"value": 0, "ro": 0}}),
    ],
)
def test_each_version_of_nvme_clis_log_gives_the_same_signals(alone, text):
    reading = alone(text)
    assert (reading.identity.kind, reading.health.passed) == ("nvme", True)
    assert reading.signals == {
        "temperature_celsius": 41,
        "spare_percent": 97,
        "spare_threshold_percent": 5,
        "wear_percent": 12,
        "written_bytes": 7_654_321 * 512_000,
        "power_on_hours": 12_000,
        "media_errors": 1500,
        **dict.fromkeys(("logged_read_errors", "logged_write_errors", "logged_internal_errors"), 0),
        "logged_link_errors": 0,
        "error_log_entries": 3,
    }


@pytest.mark.parametrize("warning", [8, "0x8", {"value": 8}, {"available_spare": 0, "ro": 1}])
def test_nvme_clis_critical_warning_is_read_in_each_form(alone, warning):
    assert alone(json.dumps({**NVME_CLI_JSON, "critical_warning": warning})).health.critical_warning == 8


def test_nvme_clis_log_cut_anywhere_is_unreadable_or_has_the_true_count(alone):
    for end in range(NVME_CLI.index("\n"), len(NVME_CLI)):
        reading = alone(NVME_CLI[:end])
        assert reading.state == "unreadable" or reading.signals["media_errors"] == 1500


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('json = {};\njson.smartctl = {};\njson.model_name = "A";\n', "--json=g"),
        ("---\njson_format_version:\n  - 1\nnvme_log:\n  critical_warning: 0\n", "--json=y"),
        (
            "-----\nCrystalDiskInfo 9.1.0 (C) 2008-2023\n  Model : A\nID Cur Wor Thr RawValues(6)\n",
            "CrystalDiskInfo",
        ),
    ],
)
def test_another_format_is_refused_by_its_name(read, text, name):
    [], [(source, message)] = read(text)
    assert source == "f" and name in message
    readings, [(source, message)] = read(TEXT + text + JSON)
    assert len(readings) == 2 and source == "f#2" and name in message


def test_too_many_reports_are_refused_in_one_line(read):
    assert "more than 5,000 reports" in read(STANDBY * (MAX_REPORTS + 1))[1][0][1]


def test_the_daemon_and_status_load_none_of_this():
    program = """import sys, driveagent.agent.daemon, driveagent.agent.cli, driveagent.agent.commands.status
assert not [name for name in sys.modules if ".reports.saved" in name or name.endswith("histories.dates")]"""
    subprocess.run([sys.executable, "-c", program], check=True)
