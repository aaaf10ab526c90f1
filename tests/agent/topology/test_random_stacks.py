"""Random layouts as made-up trees: a drive is called safe exactly where all data outlives it."""

import pytest

from tests.agent.topology.layouts import btrfs, physical_volume
from tests.random_stacks import DISKS, random_layout
from tests.seeds import seeds


class Tree:
    """Lays a layout out as the kernel would show it."""

    def __init__(self, site):
        self.site, self.count, self.status = site, 0, []

    def mapped(self, name, uuid, *lower):
        self.site.mapped(self.count, name, uuid, *lower)
        self.count += 1
        return f"dm-{self.count - 1}"

    def store(self, store):
        family, _, level = store.kind.partition(" ")
        devices = [
            self.mapped(f"crypt-{each.name}", "CRYPT-LUKS2-1", each.name) if each.is_encrypted else each.name
            for each in store.devices
        ]
        if family == "btrfs":
            btrfs(self.site, devices, level, uuid=store.name, mount=f"/{store.name}")
            return
        top = devices[0] if family == "ext4" else getattr(self, family)(store, level, devices)
        self.site.udev(top, "ext4")
        self.site.mount(*[f"/dev/{top} /{store.name} ext4"] * store.is_mounted)

    def md(self, store, level, devices):
        members = dict.fromkeys(devices, "in_sync")
        if store.has_failed_member:
            members[devices[0]] = "faulty"
        self.site.md(level, members, array := f"md{store.name[1:]}", layout=0x102)
        uuids = {"luks": "CRYPT-LUKS2-1", "lvm": "LVM-a"}
        return self.mapped(f"{store.name}-data", uuids[store.top], array) if store.top else array

    def lvm(self, store, level, devices):
        name = f"{store.name}-data"
        if level in ("plain", "thin"):
            below = (
                self.mapped(f"{store.name}-pool_tdata", "LVM-a", *devices) if level == "thin" else devices[0]
            )
            return self.mapped(name, "LVM-b", below)
        legs = []
        for number, device in enumerate(devices):
            own = [f"data_{part}_{number}" for part in ("rimage", "rmeta")]
            legs += [self.mapped(f"{store.name}-{each}", "LVM-a", device) for each in own]
            physical_volume(
                self.site, device, store.name, *own, *["other"] * bool(store.neighbour and not number)
            )
        if store.neighbour == "active":
            self.mapped(f"{store.name}-other", "LVM-c", devices[0])
        self.status.append(f"{name}: 0 8 raid {level} {len(devices)} {'A' * len(devices)} 8/8 idle 0 0 -")
        return self.mapped(name, "LVM-b", *legs)


@pytest.mark.parametrize("seed", seeds(30))
def test_a_drive_is_safe_where_the_data_outlives_it_and_nowhere_else(site, seed):
    layout, tree = random_layout(seed), Tree(site)
    for disk, count in layout.partitions.items():
        site.disk(f"sd{disk}", partitions=count)
    for store in layout.stores:
        tree.store(store)
    site.program("dmsetup", "\n".join(tree.status))
    site.poll()
    if layout.dead:
        site.pull(f"sd{layout.dead}")
        site.poll()

    disks = [each for each in DISKS if each != layout.dead]
    # A sound drive may not go before one that an array has thrown out.
    failing = {store.devices[0].disk for store in layout.stores if store.has_failed_member}
    for pulled in (*disks, disks[:2]):
        is_approved = site.ctl("replace", *(f"sd{each}" for each in pulled))[0] == 0
        assert layout.survives(*pulled) if is_approved else not layout.survives(*pulled, *failing), layout
        if len(pulled) == 1:
            assert (site.drives[f"sd{pulled}"]["pull"]["verdict"] == "safe") == is_approved
        site.ctl("replace", "--cancel", *(f"sd{each}" for each in pulled))
