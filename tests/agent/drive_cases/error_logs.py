"""Made-up reports with entries in their error logs, as JSON and as smartctl prints them."""

from simulator.text_reports import text_report
from tests.agent.drive_cases.made_up import about, made, nvme, without

READ, WRITE, SET_FEATURES, SMART = 0x60, 0x61, 0xEF, 0xB0
# The error and status registers, and the command.
UNREADABLE, NOT_FOUND, FAILED_WRITE = (0x40, 0x51, READ), (0x10, 0x51, WRITE), (0x04, 0x51, WRITE)
DEVICE_FAULT, CABLE, UNKNOWN_COMMAND = (0x04, 0x61, SET_FEATURES), (0x84, 0x51, WRITE), (0x04, 0x51, SMART)
# NVMe's statuses.
INTERNAL_ERROR, WRITE_FAULT, READ_ERROR, TRANSFER_ERROR, INVALID_FIELD = 0x6006, 0x280, 0x4281, 0x004, 0x2002
HOURS = 9000


def ata_entry(registers, hour=HOURS, lba=4096):
    error, status, command = registers
    return {
        "lifetime_hours": hour,
        "completion_registers": {"error": error, "status": status, "lba": lba},
        "previous_commands": [{"registers": {"command": command}}],
    }


def ata(entries=(), count=None, hours=HOURS, kind="hdd"):
    """The newest entry comes first."""
    count = len(entries) if count is None else count
    table = [{"error_number": count - age, **entry} for age, entry in enumerate(entries)]
    report = {
        **made(kind, hours=hours),
        "ata_smart_error_log": {"extended": {"count": count, "table": table}},
    }
    return about(report, exit_status=64 if count else 0)


def flash(statuses=(), count=None):
    count = len(statuses) if count is None else count
    table = [
        {"error_count": count - age, "status_field": {"value": each}} for age, each in enumerate(statuses)
    ]
    return {**nvme(num_err_log_entries=count), "nvme_error_information_log": {"table": table}}


def as_text(report, is_extended=True):
    if "nvme_error_information_log" in report:
        return text_report(with_printed_log(report))
    log = report["ata_smart_error_log"]["extended"]
    count = f"Device Error Count: {log['count']}\n"
    return text_report(report).replace(
        count, count + "".join(_printed(each, is_extended) for each in log["table"])
    )


def with_printed_log(report):
    """An NVMe report as the JSON of smartctl before 7.4, which has the log only among its printed lines."""
    rows = [
        f"{index:3} {each['error_count']:10}     1  0x0011  {each['status_field']['value'] << 1 | 1:#06x}"
        "  0x000            0     1     -"
        for index, each in enumerate(report["nvme_error_information_log"]["table"])
    ]
    return about(without(report, "nvme_error_inf"), output=rows)


def _printed(entry, is_extended):
    error, status, lba = entry["completion_registers"].values()
    command = entry["previous_commands"][0]["registers"]["command"]
    if is_extended:
        index, registers = (
            " [3]",
            f"{error:02x} -- {status:02x} 00 08 {lba.to_bytes(6, 'big').hex(' ')} 40 00",
        )
    else:
        index, registers = "", f"{error:02x} {status:02x} 08 {lba.to_bytes(3, 'little').hex(' ')} e0"
    return f"""
Error {entry["error_number"]}{index} occurred at disk power-on lifetime: {entry["lifetime_hours"]} hours
  After command completion occurred, registers were:
  {registers}  Error: as smartctl words it

  Commands leading to the command that caused the error were:
  {command:02x}{" 00" * (12 if is_extended else 7)}  6d+08:22:32.857  A COMMAND
"""
