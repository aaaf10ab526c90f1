"""What an operator sees of a score for lost data, and of thresholds that were set for a risk of failure."""

import math

from simulator.drives import Drive, at

FLASH = [
    Drive("SIMSOUND", "/dev/sda", "ssd"),
    Drive("SIMLOSSY", "/dev/nvme0", "nvme", script=(at(media_errors=40),)),
]


def words(text):
    return " ".join(text.split())


def test_flash_has_no_risk_and_its_rank_for_lost_data_is_among_the_reasons(make_agent):
    agent = make_agent(FLASH)
    agent.poll()

    status, lossy = words(agent.ctl("status").stdout), agent.drives()["SIMLOSSY"]

    assert "SIMLOSSY watch - media errors 40" in status and status.endswith("SIMSOUND ok -")
    assert (
        status.count(f"among the {math.ceil(lossy['top_percent'])}% of drives most likely to lose data") == 1
    )
    assert (lossy["risk"], lossy["predicts"]) == (None, "lost_data") and lossy["top_percent"] <= 2
    assert f"rank among the {lossy['top_percent']:g}% of" in words(agent.ctl("show", "SIMLOSSY").stdout)
    assert words(agent.ctl("history", "SIMLOSSY").stdout).count(" watch - ") == 1


def test_a_floor_for_failures_is_not_applied_to_lost_data_and_the_operator_is_told(make_agent):
    drives = [{"serial": "SIMSOUND", "floor": 0}, {"model": "ST4000*", "floor": 0.5}]
    agent = make_agent(FLASH, decision={"ssd": {"floor": 0, "critical": 0}}, drives=drives)
    log = agent.poll()

    notes = agent.json("status")["host"]["notes"]

    assert agent.drives()["SIMSOUND"]["level"] == "ok"
    assert [note.partition(" is not applied")[0] for note in notes] == [
        "decision.ssd: floor",
        "decision.ssd: critical",
        'drives: "SIMSOUND": floor',
    ]
    assert all(
        notes[0] in words(text) for text in (log, agent.ctl("status").stdout, agent.ctl("doctor").stdout)
    )


def test_loss_floor_is_the_floor_for_lost_data(make_agent):
    agent = make_agent(FLASH, decision={"ssd": {"floor": 0.5, "loss_floor": 0}})
    agent.poll()

    assert agent.drives()["SIMSOUND"]["level"] == "watch"
    assert agent.json("status")["host"]["notes"] == []


def test_no_low_score_stands_beside_a_drive_that_its_firmware_gives_up(make_agent):
    agent = make_agent([Drive("SIM1", "/dev/nvme0", "nvme", script=(at(failing=True),))])
    agent.poll()

    assert "SIM1 critical - " in " ".join(agent.ctl("status").stdout.split())
