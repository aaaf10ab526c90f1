"""The sectors that an ATA drive returns, as ACS-3 lays them out."""

from __future__ import annotations

from simulator.scripted.drives import Attribute, Sata, SelfTest, world_wide_name
from simulator.scripted.replies import big, block, little, padded

SECTOR = 512
_VALID_STATISTIC = 0xC0 << 56


def identify(drive: Sata) -> bytes:
    """Build the sector that answers IDENTIFY DEVICE."""
    sectors = drive.capacity_bytes // SECTOR
    words = {
        49: 0x0F00,  # LBA and DMA
        76: 0x000E,  # SATA up to 6 Gb/s
        77: 0x0006,
        80: 0x07F0,  # ACS-3
        82: 0x0061,  # SMART and the caches are supported,
        83: 0x4400,  # as are 48-bit addresses,
        84: 0x4123,  # the error and self-test logs, general purpose logs and a WWN.
        85: 0x0061,  # All of them are enabled.
        86: 0x0400,
        87: 0x4123,
        206: 0x0021 | drive.error_recovery_control << 3,  # SCT status and data tables
        217: drive.rotation_rate,
        222: 0x107F,  # SATA 3.1
    }
    fields = {
        **{word: little(value, 2) for word, value in words.items()},
        10: _swapped(padded(drive.serial, 20)),
        23: _swapped(padded(drive.firmware, 8)),
        27: _swapped(padded(drive.model, 40)),
        60: little(min(sectors, 0x0FFF_FFFF), 4),
        100: little(sectors, 8),
        108: _swapped(big(world_wide_name(drive.serial), 8)),
        255: b"\xa5",  # A checksum follows.
    }
    return _checksummed({2 * word: field for word, field in fields.items()})


def smart_data(drive: Sata) -> bytes:
    """Build the sector of SMART attribute values."""
    rows = b"".join(
        bytes(
            [
                row.id,
                0x33 if row.threshold and not row.old_age else 0x32,
                0,
                row.value,
                row.worst or row.value,
            ]
        )
        + little(row.raw, 7)
        for row in _attributes(drive)
    )
    last_test = drive.self_tests[0].result << 4 if drive.self_tests else 0
    # It can run self-tests, of 2 and 240 minutes, and logs errors.
    return _checksummed({0: b"\x0a", 2: rows, 363: bytes([last_test]), 367: b"\x1b\x03\x00\x01\x00\x02\xf0"})


def smart_thresholds(drive: Sata) -> bytes:
    """Build the sector of SMART attribute thresholds."""
    rows = b"".join(bytes([row.id, row.threshold]) + bytes(10) for row in _attributes(drive))
    return _checksummed({0: b"\x0a", 2: rows})


def log_directory(logs: dict[int, bytes]) -> bytes:
    """Build the sector that lists each log's size."""
    sizes = {2 * address: little(len(log) // SECTOR, 2) for address, log in logs.items()}
    return block(SECTOR, {0: b"\x01", **sizes})


def summary_error_log(drive: Sata) -> bytes:
    error, status, command, age = drive.logged_error
    hour = _hours(drive.power_on_hours - age)
    entry = block(90, {55: bytes([command]), 61: bytes([error]), 67: bytes([status]), 88: hour})
    kept = min(drive.logged_errors, 5)
    return _checksummed({0: bytes([1, kept]), 2: entry * kept, 452: little(drive.logged_errors, 2)})


def extended_error_log(drive: Sata) -> bytes:
    error, status, command, age = drive.logged_error
    hour = _hours(drive.power_on_hours - age)
    entry = block(124, {84: bytes([command]), 91: bytes([error]), 101: bytes([status]), 122: hour})
    kept = min(drive.logged_errors, 4)
    return _checksummed({0: bytes([1, 0, kept]), 4: entry * kept, 500: little(drive.logged_errors, 2)})


def self_test_log(drive: Sata) -> bytes:
    entries = [_self_test(test, 24) for test in reversed(drive.self_tests[:21])]
    return _checksummed({0: b"\x01", 2: b"".join(entries), 508: bytes([len(entries)])})


def extended_self_test_log(drive: Sata) -> bytes:
    entries = [_self_test(test, 26) for test in reversed(drive.self_tests[:19])]
    return _checksummed({0: bytes([1, 0, len(entries)]), 4: b"".join(entries)})


def device_statistics(drive: Sata) -> bytes:
    """Build the pages of the Device Statistics log."""
    usual = (
        (1, 0x10, drive.power_on_hours),
        (5, 0x08, drive.celsius),
        (5, 0x58, drive.recommended_max_celsius),
    )
    statistics = (*usual, *drive.statistics)
    pages = sorted({0, *(page for page, _, _ in statistics)})
    fields = {
        **{page * SECTOR: bytes([1, 0, page]) for page in pages},
        8: bytes([len(pages), *pages]),
        **{page * SECTOR + offset: little(_VALID_STATISTIC | value, 8) for page, offset, value in statistics},
    }
    return block(8 * SECTOR, fields)


def sct_status(drive: Sata, last_command: bytes) -> bytes:
    """Build the SCT status sector. `last_command` is an action code and a function code."""
    temperatures = bytes([drive.celsius, 20, drive.celsius, 15, drive.celsius, drive.recommended_max_celsius])
    return block(SECTOR, {0: b"\x03\x00\x0a\x02\x01", 16: last_command, 200: temperatures})


def sct_temperature_history(drive: Sata) -> bytes:
    limits = bytes([drive.recommended_max_celsius, drive.limit_celsius, 5, 0])
    samples = bytes([drive.celsius]) * 128
    return block(SECTOR, {0: b"\x02\x00\x01\x00\x01", 6: limits, 30: little(len(samples), 2), 34: samples})


def _attributes(drive: Sata) -> list[Attribute]:
    """List the drive's SMART attributes: the usual ones, and those of its script."""
    usual = [
        Attribute(5, threshold=10),
        Attribute(9, drive.power_on_hours),
        Attribute(12, 15),
        Attribute(194, drive.celsius),
        *map(Attribute, (187, 197, 198, 199)),
    ]
    by_id = {row.id: row for row in (*usual, *drive.attributes)}
    return [by_id[number] for number in sorted(by_id) if number not in drive.missing_attributes]


def _self_test(test: SelfTest, size: int) -> bytes:
    """Build one entry of a self-test log."""
    outcome = bytes([2 if test.long else 1, test.result << 4 | (9 if test.result else 0)])
    return block(size, {0: outcome, 2: _hours(test.hours), 5: little(123_456 if test.result == 7 else 0, 4)})


def _hours(hours: int) -> bytes:
    """Encode power-on hours in the 16 bits that the logs have for them."""
    return little(hours % 65536, 2)


def _swapped(data: bytes) -> bytes:
    """Swap each pair of bytes, as ATA stores its strings."""
    return bytes(data[index ^ 1] for index in range(len(data)))


def _checksummed(fields: dict[int, bytes]) -> bytes:
    """Build a sector from fields by offset, with the last byte that makes its sum zero."""
    data = block(SECTOR - 1, fields)
    return data + bytes([-sum(data) % 256])
