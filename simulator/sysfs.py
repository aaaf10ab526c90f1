"""The part of /sys that names a simulated host's drives."""

from __future__ import annotations

import shutil
from pathlib import Path

from simulator.drives import Condition, Drive
from simulator.smartctl import member_at


def sysfs_files(attached: list[tuple[str, Drive, Condition]]) -> dict[str, bytes]:
    files = {}
    for path, drive, condition in attached:
        name, product = Path(path).name, drive.product
        if member_at(path, drive, condition):
            continue
        if drive.kind == "nvme":
            folder = f"class/nvme/{name}"
            lines = {"model": f"{product.model:40}", "serial": f"{drive.serial:20}"}
        else:
            bus = "usb1" if condition.usb or condition.unknown_bridge else "pci0"
            folder = f"devices/{bus}/block/{name}"
            names = f"ATA {product.model}" if product.protocol == "ATA" else product.model
            vendor, _, model = names.partition(" ")
            lines = {
                "device/vendor": f"{vendor:8}",
                "device/model": f"{model:16.16}",
                "device/wwid": f"naa.{drive.world_wide_name:016x}",
                "queue/rotational": str(int(product.rotation_rate > 0)),
            }
            serial = f"{drive.serial:>20}".encode()
            files[f"{folder}/device/vpd_pg80"] = bytes([0, 0x80, 0, len(serial)]) + serial
        files.update({f"{folder}/{file}": f"{line}\n".encode() for file, line in lines.items()})
    return files


def write_sysfs(root: Path, files: dict[str, bytes]) -> None:
    shutil.rmtree(root, ignore_errors=True)
    (root / "block").mkdir(parents=True)
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)
    for disk in root.glob("devices/*/block/*"):
        (root / "block" / disk.name).symlink_to(".." / disk.relative_to(root))
