"""No process has both the drives and the network."""

import json

import pytest

from tests.agent.reader.refused import REFUSED
from testvm.machine import NVME_SERIAL, SATA_SERIAL, wait_for

pytestmark = [pytest.mark.vm, pytest.mark.core]

CAP_SYS_RAWIO, CAP_SYS_ADMIN = 17, 21
SOCKET = "/run/driveagent-reader.sock"
# Run by the daemon as a notification, and by the reader as an extractor.
LOOK_AROUND = """
import grp, json, os, socket, sys

def works(attempt):
    try:
        attempt()
    except OSError:
        return False
    return True

def datagrams(family):
    socket.socket(getattr(socket, family), socket.SOCK_DGRAM)

def listen_for_uevents():
    socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, 15).bind((0, 1))

status = dict(line.split(":", 1) for line in open("/proc/self/status"))
nodes = ("sda", "nvme0", "nvme0n1", "vda")
kernels = ("/proc/sys/kernel/core_pattern", "/proc/sysrq-trigger", "/sys/fs/cgroup", "/sys/power/state")
families = ("AF_INET", "AF_INET6", "AF_PACKET", "AF_NETLINK", "AF_UNIX")
found = {
    "capabilities": [int(status[name], 16) for name in ("CapEff", "CapBnd")],
    "groups": sorted(grp.getgrgid(each).gr_name for each in os.getgroups()),
    "opens": [each for each in nodes if works(lambda: open("/dev/" + each, "rb"))],
    "sockets": [each for each in families if works(lambda: datagrams(each))],
    "has_hosts_network": os.readlink("/proc/self/ns/net") == sys.argv[2],
    "hears_uevents": works(listen_for_uevents),
    "reads_mdstat": works(lambda: open("/proc/mdstat").read()),
    "writes": [each for each in kernels if os.access(each, os.W_OK)],
    "reads_memory": works(lambda: open("/proc/kcore", "rb")),
    "reads_token": works(lambda: open("/etc/driveagent/token")),
}
os.umask(0o22)
with open("/srv/found/" + sys.argv[1], "w") as file:
    json.dump(found, file)
"""
ASK = f"""
import json, socket, sys
for words in json.load(sys.stdin):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as connection:
        connection.connect("{SOCKET}")
        connection.send("\\0".join(words).encode())
        print(connection.recv(999).decode())
"""


def ask(vm, user, requests):
    vm.write("/usr/local/lib/ask.py", ASK)
    return vm.attempt(
        f"runuser --user {user} -- python3 /usr/local/lib/ask.py", json.dumps(requests).encode()
    )


def test_the_daemon_cannot_open_a_disk_and_the_reader_cannot_open_a_socket(vm, service, request):
    def found(name):
        return json.loads(wait_for(lambda: vm.attempt(f"cat /srv/found/{name}").output))

    def command(name):
        return ["python3", "/usr/local/lib/look_around.py", name, vm.run("readlink /proc/1/ns/net")]

    vm.write("/usr/local/lib/look_around.py", LOOK_AROUND)
    vm.run("install -d -m 777 /srv/found; modprobe md_mod")
    request.addfinalizer(lambda: vm.run("rm -r /srv/found"))
    service.drop_in("[Service]\nReadWritePaths=/srv/found\n")
    service.configure(
        notify=[{"type": "command", "command": command("daemon")}],
        bit_errors={"drives": [{"serial": NVME_SERIAL, "command": command("reader")}]},
    )
    service.restart()
    vm.run("driveagentctl notify-test")

    assert found("daemon") == {
        "capabilities": [0, 0],
        "groups": ["driveagent", "systemd-journal"],
        "opens": [],
        "sockets": ["AF_INET", "AF_INET6", "AF_NETLINK", "AF_UNIX"],
        "has_hosts_network": True,
        "hears_uevents": True,
        "reads_mdstat": True,
        "writes": [],
        "reads_memory": False,
        "reads_token": True,
    }
    assert found("reader") == {
        "capabilities": [1 << CAP_SYS_RAWIO | 1 << CAP_SYS_ADMIN] * 2,
        "groups": [],
        "opens": ["sda", "nvme0", "nvme0n1"],
        "sockets": [],
        "has_hosts_network": False,
        "hears_uevents": False,
        "reads_mdstat": True,
        "writes": [],
        "reads_memory": False,
        "reads_token": False,
    }
    assert "Permission denied" in vm.attempt("runuser --user driveagent -- head -c 1 /dev/sda").errors
    wait_for(lambda: vm.attempt("systemctl is-active driveagent-reader").output == "inactive\n")
    assert vm.run("pgrep --uid driveagent") == service.show("MainPID")


def test_the_reader_serves_only_its_list_its_user_and_roots_programs(vm, service):
    scan = ["smartctl", "--scan", "--json"]

    *refusals, served = ask(vm, "driveagent", [*REFUSED, scan]).output.splitlines()

    assert [answer.split()[0] for answer in refusals] == ["refused"] * len(REFUSED)
    assert served.startswith("started")
    assert ask(vm, "root", [scan]).output.startswith("refused user 0 is not the service's")
    assert "Permission denied" in ask(vm, "visitor --group driveagent", [scan]).errors

    vm.run("install -o driveagent /usr/sbin/smartctl /usr/local/bin/own")
    service.configure(smartctl={"path": "/usr/local/bin/own"})
    service.poll()

    assert "will not run /usr/local/bin/own" in str(service.journal("--priority warning"))
    assert service.drives()[SATA_SERIAL]["state"] == "unreadable"

    vm.run("chown root /usr/local/bin/own")
    service.poll()

    assert service.drives()[SATA_SERIAL]["state"] == "active"


def test_the_real_ledctl_starts_in_the_reader_and_gets_an_nvme_drives_block_device(vm, service):
    """QEMU has no LED behind ledctl. It accepts a disk on the Intel AHCI controller, and no NVMe drive."""
    script = f"""
import sys
sys.path.insert(0, "/usr/share/driveagent")
from driveagent.collector.reader_client import Reader
from driveagent.collector.task_runner import TaskRunner
from driveagent.collector.topology.bays.leds import LedError, run_ledctl
tasks = TaskRunner(reader=Reader("{SOCKET}", lambda: True).start)
for device in ("/dev/sda", "/dev/nvme0n1"):
    try:
        run_ledctl(tasks, "/usr/sbin/ledctl", device, True, 60)
        print("accepted")
    except LedError as error:
        print(type(error).__name__, error)
"""
    said = vm.run("runuser --user driveagent -- python3 -", script.encode()).splitlines()

    assert said[0] == "accepted"
    assert said[1].startswith("NoLedError") and said[1].endswith("/dev/nvme0n1: device not supported")
