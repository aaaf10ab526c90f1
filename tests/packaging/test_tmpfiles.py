"""What the real systemd-tmpfiles does to a state's folder with the package's file."""

import os
import shutil
import subprocess

import pytest

from simulator.agent import PROJECT

SERVICE, FILLER = 4001, 4002


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.skipif(not shutil.which("systemd-tmpfiles"), reason="systemd is not installed")
def test_it_takes_over_roots_state_but_not_the_drop_folder_nor_what_a_link_leads_to(tmp_path):
    state = tmp_path / "var/lib/driveagent"
    for folder in (tmp_path / "etc", state / "bec", state / "bundles/hdd-1"):
        folder.mkdir(parents=True)
    (tmp_path / "etc/passwd").write_text(f"driveagent:x:{SERVICE}:{SERVICE}::/:/bin/false\n")
    (tmp_path / "etc/group").write_text(f"driveagent:x:{SERVICE}:\n")
    for name in ("state.db", "state.db-wal", "daemon.lock", "bec/a.json"):
        (state / name).touch()
    for name in ("bec", "bec/a.json"):
        os.chown(state / name, FILLER, FILLER)
    (state / "state.db-shm").symlink_to(tmp_path / "etc/passwd")
    (state / "bundles/hdd").symlink_to(tmp_path / "etc")

    rules = PROJECT / "packaging/systemd/driveagent.tmpfiles"
    subprocess.run(["systemd-tmpfiles", "--create", f"--root={tmp_path}", rules], check=True)

    def owners(*names):
        return {(state / name).stat().st_uid for name in names}

    assert owners(".", "state.db", "state.db-wal", "daemon.lock", "bundles/hdd-1") == {SERVICE}
    assert owners("bec", "bec/a.json") == {FILLER}
    assert owners(tmp_path / "etc", tmp_path / "etc/passwd") == {0}
