"""What the commands and messages put before a person: names, the order of things, and advice."""

import pytest

from simulator.drives import Drive, at

NAME = 'Backup "Ä" <1>'
MIRROR = [
    Drive("SIM1", "/dev/sda", script=(at(failing=True, slot=1, array="md0/raid1"),)),
    Drive("SIM2", "/dev/sdb", script=(at(slot=2, array="md0/raid1"),)),
]


def words(done):
    assert done.stdout, done.stderr
    return " ".join(done.stdout.split())


@pytest.fixture
def hook(listen):
    receiver = listen()
    receiver.channels = [{"type": "webhook", "url": receiver.url}]
    return receiver


def test_a_name_shows_wherever_its_drive_does_and_stands_for_it(make_agent, hook, tmp_path):
    named = [{"serial": "SIM1", "name": NAME}]
    agent = make_agent(MIRROR, drives=named, notify=hook.channels, metrics={"textfile": "drives.prom"})
    agent.poll()

    [message] = hook.accepted
    assert f"{NAME} at " in message["title"] and message["drive"]["name"] == NAME
    assert [each["name"] for each in agent.drives().values()] == [NAME, None]
    [series] = [line for line in (tmp_path / "drives.prom").read_text().splitlines() if "Backup" in line]
    assert series.startswith('driveagent_drive_name_info{serial="SIM1",id="')
    assert series.endswith(r',name="Backup \"Ä\" <1>"} 1')
    assert "<td>Backup &quot;Ä&quot; &lt;1&gt;</td>" in agent.ctl("report", NAME, "--html").stdout
    for command in ("status", "alerts", "arrays"):
        assert NAME in words(agent.ctl(command)), command
    for command in ("show", "history", "report", "ack", "unack", "replace"):
        assert NAME in words(agent.ctl(command, NAME.upper())), command
    assert NAME in words(agent.ctl("forget", NAME, "--as", "failed"))
    assert NAME in words(agent.ctl("alerts", "--all")).partition("FORGOTTEN")[2]


def test_a_rename_is_no_news_and_ends_no_acknowledgement(make_agent, hook):
    lost = [
        Drive(f"LOST{letter}", f"/dev/sd{letter}", script=(at(hour=1, plugged=False),)) for letter in "cde"
    ]
    agent = make_agent([*MIRROR, *lost], notify=hook.channels)
    agent.run_for(hours=4)
    agent.ctl("ack", "SIM1")
    told = len(hook.accepted)

    agent.configure(
        notify=hook.channels, drives=[{"serial": each, "name": f"my {each}"} for each in ("SIM1", "LOSTc")]
    )
    agent.poll(after_hours=1)

    assert len(hook.accepted) == told == 2
    assert agent.drives()["SIM1"]["acknowledged"]
    listed = words(agent.ctl("alerts"))
    assert "my SIM1 at /dev/sda" in listed and "my LOSTc (LOSTc, /dev/sdc)" in listed


@pytest.mark.parametrize("name", ["sdb", "SIM2"])
def test_a_name_that_also_means_another_drive_is_refused(make_agent, name):
    agent = make_agent(MIRROR, drives=[{"serial": "SIM1", "name": name}])
    agent.poll()

    assert f'"{name}" fits 2 drives; name one by its id' in agent.ctl("replace", name).stderr
    assert agent.ctl("show", agent.drives()["SIM2"]["id"]).returncode == 0


def test_alerts_are_listed_worst_first(make_agent):
    agent = make_agent(
        [
            Drive("CLEARING", "/dev/sda", script=(at(failing=True), at(hour=2, failing=False))),
            Drive("WORN", "/dev/nvme0", "nvme", script=(at(wear_percent=100),)),
            Drive("FAILING", "/dev/sdb", script=(at(hour=1, failing=True),)),
            *(
                Drive(
                    f"MEMBER{each}",
                    f"/dev/sd{each}",
                    script=(at(array="md0/raid1"), at(hour=2, failing=True)),
                )
                for each in "cd"
            ),
        ]
    )
    agent.run_for(hours=3)

    alerts = agent.json("alerts")["alerts"]

    order = ("md0", "MEMBERc", "MEMBERd", "FAILING", "WORN", "CLEARING")
    assert len(alerts) == len(order) and all(word in each["title"] for word, each in zip(order, alerts))
    ids = [each["id"] for each in alerts]
    assert [word for word in agent.ctl("alerts", "--all").stdout.split() if word in ids] == ids


@pytest.mark.parametrize(
    ("model", "tests", "start"),
    [
        ("builtin", (), "Reallocated sectors 2,872"),
        ("builtin", ("long failed",), "The long self-test failed"),
        ("none", ("long failed",), "The long self-test failed"),
    ],
)
def test_a_message_has_the_gravest_evidence_first_and_all_damage(make_agent, hook, model, tests, start):
    trouble = at(reallocated_sectors=2872, command_timeouts=1, self_tests=tests)
    agent = make_agent(
        [Drive("SIM1", "/dev/sda", script=(trouble,))], notify=hook.channels, models={"hdd": model}
    )
    agent.poll()

    [message] = hook.accepted

    evidence = message["text"].split("\n\n")[1]
    assert evidence.startswith(start) and evidence.count("eallocated sectors 2,872") == 1
    assert "reallocated sectors 2,872" in words(agent.ctl("status"))


@pytest.mark.parametrize(("array", "command"), [(None, "forget"), ("md0/raid1", "replace")])
def test_a_missing_drive_is_looked_for_before_it_is_given_up(make_agent, hook, array, command):
    drives = [Drive(f"SIM{each}", f"/dev/sd{each}", script=(at(array=array),)) for each in "ab"]
    agent = make_agent(drives, notify=hook.channels)
    agent.poll()
    agent.host.change("SIMa", plugged=False)
    agent.run_for(hours=3)

    text = hook.accepted[-1]["text"]

    assert text.index("check its bay") < text.index("forget")
    assert text.index("journalctl -k") < text.index(f"driveagentctl {command} SIMa")


def test_a_cloud_volume_is_not_told_to_list_its_members(make_agent):
    agent = make_agent([Drive("vol01", "/dev/nvme0", "nvme", model="Amazon Elastic Block Store")])
    agent.poll()

    status = words(agent.ctl("status"))

    assert "virtual disk" in status and "devices:" not in status


def test_a_score_that_is_no_probability_stays_out_of_the_column_of_risks(make_agent):
    agent = make_agent([Drive("DISK", "/dev/sda"), Drive("SAS", "/dev/sdb", "sas")])
    agent.poll()

    cells = [line.split()[-1] for line in agent.ctl("status").stdout.splitlines()[-2:]]

    assert cells[0].endswith("%") and cells[1] == "-"
    assert agent.drives()["SAS"]["validated"] is False
    assert "not validated on this kind of drive" in words(agent.ctl("show", "SAS"))


def test_a_warranty_report_holds_the_findings_and_none_of_our_advice(make_agent):
    trouble = at(hour=1, pending_sectors=212, crc_errors=9, temperature_celsius=75)
    agent = make_agent([Drive("SIM1", "/dev/sda", script=(trouble, at(hour=5, plugged=False)))])
    agent.run_for(hours=8)
    assert "check the cable" in words(agent.ctl("show", "SIM1"))

    for form in ([], ["--html"]):
        findings = words(agent.ctl("report", "SIM1", *form)).partition("Counters")[0]
        assert "pending sectors 0 → 212" in findings and "link CRC errors 0 → 9" in findings
        assert [word for word in ("check", "driveagentctl", "forget", "risk") if word in findings] == []
