import random
import subprocess
from datetime import datetime
from pathlib import Path

import pytest
import yaml

from driveagent.agent.config.defaults import Channel, Config, DriveOverride
from driveagent.agent.config.load import load_config
from driveagent.agent.state.json_records import flatten
from driveagent.collector.settings import DeviceRule
from driveagent.support.errors import ConfigError
from simulator.agent import COMMANDS

EXAMPLE = Path(__file__).parents[3] / "config.example.yaml"


def load(tmp_path, text, encoding="utf-8"):
    file = tmp_path / "config.yaml"
    file.write_bytes(text.encode(encoding))
    return load_config(str(file))


def keys(tree, prefix=""):
    for key, value in tree.items():
        yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + key]


def test_the_example_has_every_key_with_its_default():
    assert load_config(str(EXAMPLE)) == Config()
    assert set(keys(yaml.safe_load(EXAMPLE.read_text()))) == set(keys(flatten(Config())))
    for field in (*DeviceRule._fields, *DriveOverride._fields, *Channel._fields):
        assert f"{field.rstrip('_')}: " in EXAMPLE.read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\npol_interval: 1h", '2: unknown key "pol_interval"; did you mean "poll_interval"?'),
        ("smartctl:\n  timeout: soon", "2: smartctl.timeout must be a time such as 90s"),
        ("poll_interval: -1h", "1: poll_interval must be a time"),
        ("poll_interval: 1,800", "1: poll_interval must be a time"),
        ("poll_interval: 0", "1: poll_interval must be a time"),
        ("poll_interval: .nan", "1: poll_interval must be a time"),
        ("smartctl: /usr/sbin/smartctl", '1: smartctl must be a set of keys, such as "path: ..."'),
        ("decision: {mode: best}", '1: decision.mode must be top-p or threshold, not "best"'),
        ("decision: {voters: 2.5}", "1: decision.voters must be a whole number from 1 to 48"),
        ("decision: {hdd: {floor: 0.9, critical: 0.5}}", "1: decision.hdd: the floor is above"),
        ("devices:\n- type: sat", '2: devices needs the key "path"'),
        ("drives: [{ignore: [heat]}]", '1: an entry of drives needs the key "serial" or "model"'),
        (
            "drives: [{serial: 1, ignore: crc_error}]",
            '1: drives.ignore: "crc_error" is no signal and no reason; did',
        ),
        ("drives: [{model: A, name: top}]", "1: drives.name is for one drive"),
        ("drives: [{serial: 'A*', name: top}]", "1: drives.name is for one drive"),
        ("drives:\n- {serial: A, name: top}\n- {serial: B, name: Top}", '3: the name "Top" is taken'),
        ("self_tests: {window: Sat}", "1: self_tests.window must be days and hours"),
        ("self_tests: {window: 'Sam 01:00-06:00'}", "1: self_tests.window must be days and hours"),
        ("self_tests: {window: '01:00-24:30'}", "1: self_tests.window must be days and hours"),
        ("self_tests: {window: '01:00-01:00'}", "1: self_tests.window must be a span of time"),
        ("upstream: {url: http://fleet.example.org}", "1: upstream.url would send the token in the clear"),
        (
            "upstream: {url: 'https://me:secret@fleet.example.org'}",
            "1: upstream.url must hold no user or password",
        ),
        ("upstream: {url: fleet.example.org}", "1: upstream.url must be a URL"),
        ("notify: [{type: webhook}]", '1: a channel of type webhook needs one key "url" or "url_file"'),
        ("notify: [{type: command, command: mail root}]", "1: notify.command is run without a shell"),
        ("notify: [&a {type: command, command: a}, *a]", '1: the name "command" is taken'),
        ("log_level: info\nlog_level: debug", '2: the key "log_level" stands twice'),
        ("smartctl:\n\tpath: x", "2: not valid YAML"),
        ("- a list", "1: the file must be a set of keys"),
        ("a: " + "[" * 5000, " not a YAML config file"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_gets_one_line_with_the_file_the_line_and_the_fix(tmp_path, text, message):
    with pytest.raises(ConfigError) as error:
        load(tmp_path, text)

    assert str(error.value).startswith(f"{tmp_path}/config.yaml:{message}")
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    text = "# für Prüfungen\r\npoll_interval: 1h 30m\r\nstate_dir: état\r\ndevices: [0123, {path: 1E10}]\r\n"

    config = load(tmp_path, text, encoding)

    devices = (DeviceRule("0123"), DeviceRule("1E10"))
    assert config == Config(state_dir=tmp_path / "état", poll_interval=5400, devices=devices)


@pytest.mark.parametrize(
    ("window", "inside", "outside"),
    [
        ("Sat 01:00-06:00", ["03 01:00", "10 05:59"], ["03 00:59", "03 06:00", "04 02:00"]),
        ("1:00 - 6:00", ["03 01:00", "05 05:59"], ["05 06:00"]),
        ("Fri-Mon 22:00-02:00", ["02 22:00", "06 01:59"], ["02 01:00", "06 22:00"]),
        ("saturday, Wed 00:00-24:00", ["03 00:00", "07 23:59"], ["04 00:00", "06 12:00"]),
    ],
)
def test_a_window_is_in_local_time_and_belongs_to_the_day_on_which_it_opens(
    tmp_path, window, inside, outside
):
    parsed = load(tmp_path, f"self_tests: {{window: '{window}'}}").self_tests.window

    # 3 January 2026 is a Saturday.
    moments = {each: datetime.fromisoformat(f"2026-01-{each}").timestamp() for each in inside + outside}
    assert [each for each, moment in moments.items() if parsed.contains(moment)] == inside


def test_decimal_commas_are_read(tmp_path):
    written = "poll_interval: 1.5h\ndecision:\n  hdd:\n    floor: 0.025\n    p: 2.50"

    assert load(tmp_path, written.replace(".", ",")) == load(tmp_path, written)


def test_another_code_page_is_refused_only_where_it_would_garble_a_value(tmp_path):
    assert load(tmp_path, "# Настройки\nhost: a", "cp1251").host == "a"
    with pytest.raises(ConfigError, match="2: state_dir is in a code page that cannot be told"):
        load(tmp_path, "# Настройки\nstate_dir: /srv/диски", "cp1251")


def test_the_flag_comes_before_the_variable_and_a_named_file_must_exist(tmp_path, monkeypatch):
    monkeypatch.setenv("DRIVEAGENT_CONFIG", str(tmp_path / "absent.yaml"))

    assert load(tmp_path, "log_level: error").log_level == "error"
    with pytest.raises(ConfigError, match=r"absent\.yaml: cannot read it"):
        load_config(None)


def test_a_mangled_file_is_read_or_refused_in_one_line(tmp_path):
    generator, refused = random.Random(0), 0
    # With the example's commented entries switched on, so that every reader is reached.
    lines = EXAMPLE.read_text().replace(": []\n", ":\n").split("\n")
    lines = [line for line in lines if not line.lstrip().startswith("#")]
    lines += [
        "notify: [{type: command, command: [a, b], remind: 1d}]",
        "drives: [{serial: a, ignore: [heat]}]",
    ]
    words = " \n ".join(line for line in lines if line not in ("notify:", "drives:")).split(" ")
    junk = [
        "",
        "[",
        "]",
        "{}",
        "[]",
        "*a",
        "&a",
        "!!x",
        "~",
        "-",
        ":",
        "?",
        "1e999",
        "\0",
        '"\\ud800"',
        "9" * 5000,
        "|",
    ]
    for _ in range(400):
        mangled = list(words)
        mangled[generator.randrange(len(words))] = generator.choice(junk)
        try:
            load(tmp_path, " ".join(mangled).replace(" \n ", "\n"))
        except ConfigError as error:
            refused += 1
            assert "\n" not in str(error)
    assert 100 < refused < 400


def test_a_bomb_of_aliases_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    levels = [f"&l{level} [{', '.join([f'*l{level - 1}'] * 9)}]" for level in range(1, 30)]
    (tmp_path / "bomb.yaml").write_text(f"devices: [&l0 a, {', '.join(levels)}]")
    command = [
        "prlimit",
        "--as=268435456",
        "--cpu=20",
        COMMANDS / "driveagentd",
        "--config",
        tmp_path / "bomb.yaml",
    ]

    done = subprocess.run(command, capture_output=True, text=True)

    assert done.returncode == 1
    assert "bomb.yaml:1: devices must be" in done.stderr
