"""The host asks the server for orders between polls."""

from simulator.drives import Drive


def test_check_ins_come_between_polls_and_write_nothing(make_agent, listen, start, wait_for, tmp_path):
    server = listen()
    agent = make_agent([Drive("SIM1", "/dev/sda")], upstream={"url": server.url, "check_in": "0.1s"})
    start(agent)

    def stored_after(requests):
        wait_for(lambda: len(server.requests) >= requests)
        return [(agent.state_dir / name).read_bytes() for name in ("state.db", "state.db-wal")]

    assert stored_after(2) == stored_after(5)
    assert [batch["events"] for batch in server.accepted[1:5]] == [[]] * 4
    assert (tmp_path / "log").read_text().count("polled:") == 1


def test_a_check_in_waits_for_the_pause_after_a_failure(make_agent, listen):
    server = listen()
    server.respond = lambda request: (503, b"", {"Retry-After": "20000"})
    agent = make_agent([], upstream={"url": server.url, "check_in": "1m"})

    agent.run_for(hours=3)

    assert len(server.requests) == 1
