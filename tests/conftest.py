import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("DRIVEAGENT_SHARED")
    if not folder:
        pytest.skip("DRIVEAGENT_SHARED does not name the folder of real drive data and captures")
    return Path(folder).resolve()
