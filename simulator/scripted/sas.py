"""A SAS drive's replies, as SPC-4 and SBC-3 lay them out."""

from __future__ import annotations

from simulator.scripted import scsi
from simulator.scripted.drives import Sas, SelfTest, world_wide_name
from simulator.scripted.replies import Reply, big, block

# The ASCQ that goes with ASC 0x5E, "low power condition on".
_POWER_CONDITIONS = {"idle": 0x01, "standby": 0x02, "standby_by_command": 0x04, "standby_y": 0x09}
# The electronics answer these alone. Any other command is taken to need the platters.
_WITHOUT_SPINNING = (scsi.TEST_UNIT_READY, scsi.REQUEST_SENSE, "scsi:12")
# A sound drive that waits for START UNIT, or for leave to spin up, still knows its size.
_STOPPED = ((2, 0x04, 0x02), (2, 0x04, 0x11))
_READ_DEFECTS_10, _READ_DEFECTS_12, _SEND_DIAGNOSTIC = "scsi:37*", "scsi:b7*", "scsi:1d*"
_EXCEPTIONS_MODE_PAGE = 0x1C
_LOG_SENSE, _SERVICE_ACTION_IN, _READ_CAPACITY_16 = 0x4D, 0x9E, 0x10
_OPCODES = (0x00, 0x03, 0x12, 0x1A, 0x1D, 0x25, 0x37, _LOG_SENSE, 0x5A, 0xB7)

# By page and subpage, each parameter by its code.
_LogPages = dict[tuple[int, int], dict[int, bytes]]


def disk(drive: Sas) -> scsi.Disk:
    """Return the names and size that the drive shows as a SCSI disk."""
    return scsi.Disk(
        drive.vendor,
        drive.model,
        drive.firmware,
        drive.serial,
        drive.capacity_bytes,
        drive.rotation_rate,
        drive.sector_bytes,
    )


def vital_product_data(drive: Sas) -> dict[int, bytes]:
    """Build the drive's INQUIRY pages, by page number."""
    name = world_wide_name(drive.serial)
    unit, sas_port = b"\x01\x03\x00\x08" + big(name, 8), b"\x61\x93\x00\x08" + big(name + 1, 8)
    return scsi.vital_product_data(disk(drive), {0x83: unit + sas_port})


def replies(drive: Sas) -> list[Reply]:
    """List the drive's reply to each command."""
    rows = [
        *_readiness(drive),
        *_log_replies(drive),
        *_supported_commands(),
        # Warnings are on, and reported only on request.
        *scsi.mode_page(_EXCEPTIONS_MODE_PAGE, block(10, {0: b"\x10\x06"})),
        Reply(_READ_DEFECTS_10, b"\x00\x0c" + big(min(8 * drive.grown_defects, 0xFFF8), 2)),
        Reply(_READ_DEFECTS_12, b"\x00\x0c\x00\x00" + big(8 * drive.grown_defects, 4)),
        Reply(_SEND_DIAGNOSTIC),
        *scsi.disk_replies(disk(drive), vital_product_data(drive)),
    ]
    if drive.power.startswith("standby"):
        rows = [row._replace(spins_up=not row.pattern.startswith(_WITHOUT_SPINNING)) for row in rows]
    return scsi.with_fault(rows, drive.fault)


def _supported_commands() -> list[Reply]:
    """List the replies to REPORT SUPPORTED OPERATION CODES: for all commands, and for LOG SENSE."""
    listed = b"".join(block(8, {0: bytes([opcode])}) for opcode in _OPCODES)
    listed += block(8, {0: bytes([_SERVICE_ACTION_IN]), 3: bytes([_READ_CAPACITY_16]), 5: b"\x01"})
    log_sense = bytes([_LOG_SENSE, 0x01, 0xFF, 0xFF, 0, 0xFF, 0xFF, 0xFF, 0xFF, 0])
    return [
        Reply("scsi:a30c00*", big(len(listed), 4) + listed),
        Reply(f"scsi:a30c01{_LOG_SENSE:02x}*", b"\x00\x03" + big(len(log_sense), 2) + log_sense),
    ]


def _readiness(drive: Sas) -> list[Reply]:
    """List the replies that show whether the drive is ready, stopped or in standby."""
    if drive.not_ready:
        sense = scsi.sense(*drive.not_ready)
        refused = [scsi.TEST_UNIT_READY, _READ_DEFECTS_10, _READ_DEFECTS_12, _SEND_DIAGNOSTIC]
        if drive.not_ready not in _STOPPED:
            refused += [scsi.READ_CAPACITY_10, scsi.READ_CAPACITY_16]
        return [Reply(scsi.REQUEST_SENSE, sense), *(Reply(pattern, sense=sense) for pattern in refused)]
    codes = drive.exception if drive.power == "active" else (0x5E, _POWER_CONDITIONS[drive.power])
    return [Reply(scsi.REQUEST_SENSE, scsi.sense(0, *codes))]


def _log_replies(drive: Sas) -> list[Reply]:
    """List the replies to LOG SENSE."""
    bodies = {
        address: b"".join(big(code, 2) + bytes([3, len(value)]) + value for code, value in page.items())
        for address, page in _log_pages(drive).items()
        if address[0] not in drive.missing_logs
    }
    listed = sorted([(0, 0), (0, 0xFF), *bodies])
    bodies[0, 0] = bytes(page for page, subpage in listed if not subpage)
    bodies[0, 0xFF] = b"".join(map(bytes, listed))
    given = [
        Reply(
            f"scsi:4d??{0x40 | page:02x}{subpage:02x}*",
            bytes([page | (0x40 if subpage else 0), subpage]) + big(len(body), 2) + body,
        )
        for (page, subpage), body in bodies.items()
        if page not in drive.refused_logs
    ]
    return [*given, Reply("scsi:4d*", sense=scsi.INVALID_FIELD)]


def _log_pages(drive: Sas) -> _LogPages:
    """Build the parameters of each log page."""
    written = drive.power_on_hours * 2 * 10**9
    tests = [*map(_self_test, drive.self_tests), *[bytes(16)] * 20][:20]
    pending = {index + 1: big(1, 4) + big(index, 8) for index in range(min(drive.pending_defects, 8))}
    pages: _LogPages = {
        (0x02, 0): _error_counters(written, drive.uncorrected_writes),
        (0x03, 0): _error_counters(3 * written, drive.uncorrected_reads),
        (0x06, 0): {0: big(0, 4)},
        (0x0D, 0): {0: big(drive.celsius, 2), 1: big(drive.limit_celsius, 2)},
        (0x0E, 0): {1: b"202014", 3: big(10_000, 4), 4: big(15, 4), 5: big(300_000, 4), 6: big(900, 4)},
        (0x10, 0): dict(enumerate(tests, 1)),
        (0x15, 0): {0: block(12, {0: big(drive.power_on_hours * 60, 4)})},
        (0x15, 1): {0: big(drive.pending_defects, 4), **pending},
        (0x19, 0): {1: block(64, {16: big(written // 512, 8), 24: big(3 * written // 512, 8)})},
        (0x2F, 0): {0: bytes([*drive.exception, drive.celsius, drive.limit_celsius])},
    }
    if drive.rotation_rate == 1:
        pages[0x11, 0] = {1: big(drive.percentage_used, 4)}
    return pages


def _error_counters(processed_bytes: int, uncorrected: int) -> dict[int, bytes]:
    """Build the parameters of one error counter page."""
    return {**dict.fromkeys(range(5), big(0, 4)), 5: big(processed_bytes, 8), 6: big(uncorrected, 4)}


def _self_test(test: SelfTest) -> bytes:
    """Build one entry of the self-test log."""
    outcome = bytes([(2 if test.long else 1) << 5 | test.result, 7 if test.result == 7 else 0])
    # An unrecovered read error at some block, or no block at all.
    found = big(123_456, 8) + b"\x03\x11\x00\x00" if 4 <= test.result <= 7 else b"\xff" * 8 + bytes(4)
    return outcome + big(min(test.hours, 0xFFFF), 2) + found
