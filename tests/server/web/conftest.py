import pytest

from driveagent.server.access import users


@pytest.fixture(autouse=True)
def cheap_passwords(monkeypatch):
    monkeypatch.setattr(users, "_COST", (16, 1, 1))
