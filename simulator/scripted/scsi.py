"""What every SCSI disk answers, be it a SAS drive, a RAID volume or the kernel's front for a SATA drive."""

from __future__ import annotations

import errno
from typing import NamedTuple

from simulator.scripted.drives import Fault, world_wide_name
from simulator.scripted.replies import Reply, big, block, padded

TEST_UNIT_READY, REQUEST_SENSE, INQUIRY = "scsi:00*", "scsi:03*", "scsi:12*"
READ_CAPACITY_10, READ_CAPACITY_16 = "scsi:25*", "scsi:9e10*"
# The kernel lets these opcodes through without CAP_SYS_RAWIO.
_UNPRIVILEGED = ("00", "03", "12", "1a", "25", "37", "4d", "5a", "9e", "a0", "a3")
_DID_TIME_OUT, _DID_BAD_TARGET = 3, 4
_CACHING_PAGE, _CONTROL_PAGE = 0x08, 0x0A


class Disk(NamedTuple):
    vendor: str
    product: str
    revision: str
    serial: str
    capacity_bytes: int
    rotation_rate: int = 0
    sector_bytes: int = 512


def sense(key: int, asc: int = 0, ascq: int = 0) -> bytes:
    """Build sense data in the fixed format."""
    return block(18, {0: b"\x70", 2: bytes([key]), 7: b"\x0a", 12: bytes([asc, ascq])})


INVALID_OPCODE, INVALID_FIELD, ABORTED = sense(5, 0x20), sense(5, 0x24), sense(0x0B)


def disk_replies(disk: Disk, pages: dict[int, bytes]) -> list[Reply]:
    """List the replies that every disk gives, with `pages` as its INQUIRY pages.

    The rows refuse all other commands, so they go last.
    """
    last_block = disk.capacity_bytes // disk.sector_bytes - 1
    names = padded(disk.vendor, 8) + padded(disk.product, 16) + padded(disk.revision, 4)
    return [
        Reply(TEST_UNIT_READY),
        Reply(REQUEST_SENSE, sense(0)),
        Reply("scsi:1200*", block(96, {2: b"\x06\x12\x5b", 7: b"\x02", 8: names})),
        *(Reply(f"scsi:1201{number:02x}*", page) for number, page in pages.items()),
        Reply(READ_CAPACITY_10, big(min(last_block, 0xFFFF_FFFF), 4) + big(disk.sector_bytes, 4)),
        Reply(READ_CAPACITY_16, block(32, {0: big(last_block, 8), 8: big(disk.sector_bytes, 4)})),
        *mode_page(_CACHING_PAGE, block(18, {0: b"\x04"})),
        *mode_page(_CONTROL_PAGE, block(10, {8: big(8 * 3600, 2)})),
        *(Reply(pattern, sense=INVALID_FIELD) for pattern in (INQUIRY, "scsi:1a*", "scsi:5a*")),
        Reply("scsi:*", sense=INVALID_OPCODE),
    ]


def vital_product_data(disk: Disk, more: dict[int, bytes]) -> dict[int, bytes]:
    """Build the INQUIRY pages that every disk has, and add `more`."""
    bodies = {
        0x80: disk.serial.encode(),
        0x83: b"\x01\x03\x00\x08" + big(world_wide_name(disk.serial), 8),
        0xB1: block(60, {0: big(disk.rotation_rate, 2), 3: b"\x02"}),
        **more,
    }
    bodies[0] = bytes(sorted({0, *bodies}))
    return {number: big(number, 2) + big(len(body), 2) + body for number, body in bodies.items()}


def mode_page(number: int, body: bytes) -> list[Reply]:
    """List the replies to MODE SENSE for one page.

    Its current, changeable, default and saved values are equal.
    """
    page = bytes([number, len(body)]) + body
    return [
        Reply(f"scsi:{opcode}??{control << 6 | number:02x}00*", header + page)
        for opcode, header in (
            ("1a", big(len(page) + 3, 1) + bytes(3)),
            ("5a", big(len(page) + 6, 2) + bytes(6)),
        )
        for control in range(4)
    ]


def with_fault(replies: list[Reply], fault: Fault | None) -> list[Reply]:
    """Change a table of replies to show a fault, such as a lack of privileges."""
    if fault is None:
        return replies
    if fault == "unprivileged":
        allowed = [
            row._replace(pattern=f"scsi:{opcode}*") if row.pattern == "scsi:*" else row
            for opcode in _UNPRIVILEGED
            for row in replies
            if row.pattern.startswith((f"scsi:{opcode}", "scsi:*"))
        ]
        return [*allowed, Reply("open"), Reply("*", errno=errno.EPERM)]
    failure = {
        "denied": Reply("open", errno=errno.EACCES),
        "offline": Reply("open", errno=errno.ENXIO),
        "io_error": Reply("scsi:*", status=_DID_BAD_TARGET),
        "timeout": Reply("scsi:*", status=_DID_TIME_OUT),
        "aborted": Reply("scsi:*", sense=ABORTED),
    }[fault]
    return [failure, Reply("other", errno=errno.EIO), Reply("cciss*", errno=errno.EIO)]
