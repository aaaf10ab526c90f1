"""From installation to purge, under real systemd."""

import pytest

from testvm.image import build_package
from testvm.machine import NVME_SERIAL, SATA_SERIAL, wait_for
from testvm.service import CONFIG

pytestmark = pytest.mark.vm

BOTH_ACTIVE = {SATA_SERIAL: "active", NVME_SERIAL: "active"}


def states(service):
    return {serial: drive["state"] for serial, drive in service.drives().items()}


def assert_went_on(service, before):
    """A new daemon has added its first reading to all the earlier ones."""
    wait_for(service.polls)
    assert service.readings(NVME_SERIAL)[:-1] == before


def leftovers(vm):
    return vm.run(r"find /etc /usr /var /run -name '*driveagent*' -not -path '/var/tmp/*' -prune").split()


@pytest.mark.core
def test_installing_the_deb_starts_the_service_and_anyone_sees_both_drives(vm, uninstalled, deb):
    vm.install(deb)
    wait_for(uninstalled.polls)
    status = uninstalled.ctl("status")

    assert (status.status, status.errors) == (0, "")
    assert "2 ok" in status.output
    assert SATA_SERIAL in status.output
    assert NVME_SERIAL in status.output
    assert (uninstalled.show("ActiveState"), uninstalled.show("UnitFileState")) == ("active", "enabled")
    doctor = uninstalled.ctl("doctor")
    assert doctor.status == 0, doctor.output
    assert not uninstalled.journal("--priority warning")
    assert vm.run("ls /usr/share/driveagent/driveagent/agent/commands/__pycache__/replay.*.pyc")


@pytest.mark.core
def test_a_reload_takes_a_good_config_and_keeps_the_old_one_for_a_bad(vm, service):
    daemon, before = service.show("MainPID"), service.readings(NVME_SERIAL)

    service.configure(devices=[{"path": "/dev/sda", "exclude": True}])
    service.poll()
    service.configure(pol_interval="1h")
    service.poll()

    [complaint] = service.journal("--priority err")
    assert "keeping the old config" in complaint["MESSAGE"]
    assert "pol_interval" in complaint["MESSAGE"]
    service.configure()
    assert states(service) == {NVME_SERIAL: "active"}
    assert service.show("MainPID") == daemon
    assert service.readings(NVME_SERIAL)[:-2] == before


@pytest.mark.long
def test_a_killed_daemon_comes_back_with_every_reading(vm, service):
    daemon, before = service.show("MainPID"), service.readings(NVME_SERIAL)

    vm.run(f"kill -KILL {daemon}")

    wait_for(lambda: service.show("MainPID") not in ("0", daemon))
    assert_went_on(service, before)


@pytest.mark.core
@pytest.mark.long
def test_a_hard_reset_loses_no_committed_reading(vm, service):
    vm.run("sync")
    service.poll()
    service.poll()

    vm.hard_reset()

    wait_for(service.polls)
    assert len(service.readings(NVME_SERIAL)) == 4
    assert states(service) == BOTH_ACTIVE


def test_config_and_state_outlive_an_upgrade_and_a_removal_but_not_a_purge(vm, service, tmp_path):
    newer = build_package("deb", tmp_path, release=2)
    service.configure(poll_interval="2h")
    config, daemon, before = vm.run(f"cat {CONFIG}"), service.show("MainPID"), service.readings(NVME_SERIAL)
    vm.write("/etc/driveagent/token", "secret-token")
    vm.write("/root/vault/file", "root's")
    vm.run("runuser --user driveagent -- ln -s /root/vault /var/lib/driveagent/bundles")
    vm.run("runuser --user driveagent -- ln -s /root/vault/file /var/lib/driveagent/state.db.old")

    vm.install(newer)

    assert vm.run("dpkg-query --show driveagent").endswith("-2")
    assert service.show("MainPID") not in ("0", daemon)
    assert_went_on(service, before)

    before = service.readings(NVME_SERIAL)
    vm.run("apt-get remove --yes driveagent")

    assert vm.attempt("pgrep --uid driveagent").status == 1
    assert vm.attempt("test -e /usr/share/driveagent").status == 1

    vm.install(newer)

    assert_went_on(service, before)
    assert vm.run(f"cat {CONFIG} /etc/driveagent/token") == f"{config}secret-token"

    vm.run("apt-get purge --yes driveagent")

    assert leftovers(vm) == []
    assert vm.run("stat --format %U /root/vault /root/vault/file; rm -r /root/vault") == "root\nroot"


def test_the_rpm_installs_verifies_runs_upgrades_and_erases(vm, uninstalled, rpm, tmp_path):
    """In Debian's root, whose rpm database knows none of the dependencies."""
    service, newer = uninstalled, build_package("rpm", tmp_path, release=2)
    vm.attempt("userdel driveagent")

    def run_rpm(arguments):
        # rpm exits 0 even where a scriptlet fails.
        said = vm.run(f"rpm --nodeps {arguments} 2>&1").lower()
        assert not any(word in said for word in ("warning", "error", "failed", "not found")), said

    run_rpm(f"--install {vm.upload(rpm)}")

    assert vm.run("rpm --verify --nodeps driveagent") == ""
    vm.run("driveagentd --once")
    assert states(service) == BOTH_ACTIVE
    vm.run("cd /usr/share/driveagent; python3 -S -c 'import pySMART'")

    before = service.readings(NVME_SERIAL)
    vm.run("systemctl enable --now driveagent")
    assert_went_on(service, before)

    service.configure(poll_interval="2h")
    daemon, before = service.show("MainPID"), service.readings(NVME_SERIAL)
    run_rpm(f"--upgrade {vm.upload(newer)}")

    assert service.show("MainPID") not in ("0", daemon)
    assert_went_on(service, before)
    assert "2h" in vm.run(f"cat {CONFIG}")
    assert vm.run("ls /usr/share/driveagent/driveagent/agent/commands/__pycache__/replay.*.pyc")

    vm.run("rpm --erase driveagent")

    assert vm.attempt("pgrep --uid driveagent").status == 1
    kept = ["/etc/driveagent", "/var/lib/driveagent", "/run/driveagent"]
    assert leftovers(vm) == kept
    assert vm.run(f"ls {CONFIG}.rpmsave /var/lib/driveagent/state.db")
    vm.run(f"rm -r {' '.join(kept)}")
