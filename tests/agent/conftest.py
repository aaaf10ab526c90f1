import os
import subprocess

import pytest

from simulator.agent import COMMANDS
from tests.agent.receiver import Receiver

STUMPS = """tree
version=v4
num_class=1
num_tree_per_iteration=1
max_feature_idx=0
objective=regression
feature_names={feature}

Tree=0
num_leaves=3
num_cat=0
split_feature=0 0
threshold=0.5 99.5
decision_type=2 2
left_child=-1 -2
right_child=1 -3
leaf_value=0.01 0.6 0.95
internal_value=0.02 0.7

end of trees
"""


@pytest.fixture
def bare_model(tmp_path):
    """A LightGBM file on one feature: risk 0.01 at 0, 0.6 from 1, and 0.95 from 100."""

    def write(feature="pending_sectors"):
        file = tmp_path / f"{feature}.txt"
        file.write_text(STUMPS.format(feature=feature))
        return str(file)

    return write


@pytest.fixture
def listen():
    receivers = []

    def start_receiver(tls=None):
        receivers.append(Receiver(tls))
        return receivers[-1]

    yield start_receiver
    for receiver in receivers:
        receiver.close()


@pytest.fixture
def start(tmp_path):
    started = []

    def start_daemon(agent, **environment):
        command = [COMMANDS / "driveagentd", "--config", agent.config]
        with (tmp_path / "log").open("a") as log:
            started.append(subprocess.Popen(command, stderr=log, env={**os.environ, **environment}))
        return started[-1]

    yield start_daemon
    for daemon in started:
        daemon.terminate()
        daemon.wait()
