"""`driveagentctl enroll`: trades a join token for the host's own, and points the daemon at the server."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import pwd
import secrets
import signal
from argparse import Namespace
from pathlib import Path

import yaml

from driveagent.agent.config import urls
from driveagent.agent.config.defaults import Config, Upstream
from driveagent.agent.config.files import drop_in_folder
from driveagent.agent.config.trusted import load_trusted_config
from driveagent.agent.delivery import DeliveryError, http_client
from driveagent.agent.delivery.secrets import read_secret
from driveagent.agent.events import host_id
from driveagent.agent.state import lock
from driveagent.support.atomic_files import opened_folder, write_durably, write_new
from driveagent.support.command_line import Result
from driveagent.support.errors import InputError
from driveagent.support.json_fields import Document
from driveagent.support.terminal import wrap
from driveagent.support.text_files import MIB, read_text

DROP_IN = "upstream.yaml"
SERVICE_USER = "driveagent"


def run(arguments: Namespace) -> Result:
    """Enrol this host at a server, store its token and settings, and reload the daemon."""
    config, folder = load_trusted_config(arguments.config), drop_in_folder(arguments.config).absolute()
    upstream = _wanted_upstream(arguments, config.upstream, folder.parent)
    join_token, file = _read_join_token(arguments.token_file), upstream.token_file or Path()
    try:
        if upstream != config.upstream:
            _make_folder(folder)
        is_new = _enrol(config, upstream, join_token, file)
        if upstream != config.upstream:
            _write_drop_in(folder / DROP_IN, upstream)
    except OSError as error:
        fix = "check its folder" if os.geteuid() == 0 else "run this as root"
        raise InputError(f"{file}: cannot store it and its settings: {error.strerror}; {fix}") from error
    if load_trusted_config(arguments.config).upstream != upstream:
        raise InputError(
            f"enrolled, but a later file in {folder} sets another upstream; take it out of that file"
        )
    is_reloaded = _reload_daemon(config)
    said = f"{'Enrolled' if is_new else 'Already enrolled:'} {config.host_name} at {upstream.url}. "
    said += f"Its token is in {file}. "
    said += "The daemon reports now." if is_reloaded else "Start or reload driveagentd, and it reports."
    document = {"host": config.host_name, "url": upstream.url, "token_file": str(file), "changed": is_new}
    return Result(document, wrap(said))


def _wanted_upstream(arguments: Namespace, configured: Upstream, folder: Path) -> Upstream:
    """Check the URL, and return the configured upstream settings with the command's arguments applied."""
    url = arguments.url.strip().rstrip("/")
    if fault := urls.fault_of(url):
        raise InputError(f"the URL {fault}")
    if url.lower().startswith("http:") and not (configured.allow_http or urls.is_loopback(url)):
        raise InputError(
            "the URL would send the token in the clear; use https, or set upstream.allow_http: true"
        )
    authority = Path(arguments.ca_file).absolute() if arguments.ca_file else configured.ca_file
    return configured._replace(
        url=url, token_file=configured.token_file or folder / "token", ca_file=authority
    )


def _read_join_token(file: str) -> str:
    """Read the join token from a file that holds nothing else but comments."""
    lines = [
        line for each in read_text(file, MIB // 16).split("\n") if (line := each.strip()) and line[0] != "#"
    ]
    if len(lines) != 1 or not all("!" <= character <= "~" for character in lines[0]):
        raise InputError(
            f"{file}: must hold the join token alone, "
            "as `driveagent-server token create NAME --role join` prints it"
        )
    return lines[0]


def _make_folder(folder: Path) -> None:
    """Create a folder that all users may read, if it is missing."""
    if not folder.is_dir():
        folder.mkdir(parents=True)
        folder.chmod(0o755)


def _token_in(file: Path) -> str | None:
    """Read the token in a file, or return None if there is none."""
    try:
        return read_secret(file)
    except DeliveryError:
        return None


def _enrol(config: Config, upstream: Upstream, join_token: str, file: Path) -> bool:
    """Enrol with a new token, and put it in the file. Return False if the file's token is valid already."""
    # The host makes its token and stores it first, so a lost reply cannot lock the host out.
    pending = f".{file.name}.enrolling"
    with opened_folder(file.parent) as folder:
        if not (token := _token_in(file.with_name(pending))):
            token = f"dra_{secrets.token_urlsafe(32)}"
            owner = _daemons_owner(file, config) if os.geteuid() == 0 else None
            write_new(folder, pending, f"{token}\n".encode(), 0o600, owner)
        if is_new := _request_enrolment(config, upstream, join_token, token, _token_in(file)):
            os.replace(pending, file.name, src_dir_fd=folder, dst_dir_fd=folder)
        else:
            os.unlink(pending, dir_fd=folder)
        os.fsync(folder)
    return is_new


def _daemons_owner(file: Path, config: Config) -> tuple[int, int]:
    """Return the uid and gid that the daemon runs as."""
    for path in (config.state_dir, file):
        with contextlib.suppress(OSError):
            return path.stat().st_uid, path.stat().st_gid
    with contextlib.suppress(KeyError):
        return pwd.getpwnam(SERVICE_USER)[2:4]
    return 0, 0


def _request_enrolment(
    config: Config, upstream: Upstream, join_token: str, token: str, current: str | None
) -> bool:
    """Send the new token's hash to the server. Return False if the host's present token is valid already."""
    digests = [each and hashlib.sha256(each.encode()).hexdigest() for each in (token, current)]
    body = {
        "host_id": host_id(config),
        "host": config.host_name,
        "token_sha256": digests[0],
        "current_sha256": digests[1],
    }
    route = http_client.route_to(upstream)._replace(token_file=None)
    try:
        reply = http_client.post_json(
            route, f"{upstream.url}/v1/enroll", json.dumps(body).encode(), token=join_token
        )
    except DeliveryError as error:
        raise InputError(f"cannot reach {upstream.url}: {error}") from error
    answer = _json_object(reply.body)
    if reply.is_success and isinstance(answer.get("enrolled"), bool):
        return bool(answer["enrolled"])
    if reply.is_success or reply.status in (404, 405):
        raise InputError(f"{upstream.url} does not enrol hosts; check the URL, or upgrade the server")
    raise InputError(f"{upstream.url} refused: {str(answer.get('error') or reply.error())[:500]}")


def _json_object(body: bytes | None) -> Document:
    """Parse a reply as a JSON object, or return an empty one."""
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(answer := json.loads(body or b""), dict):
            return answer
    return {}


def _write_drop_in(file: Path, upstream: Upstream) -> None:
    """Write the upstream settings into the drop-in file, and keep whatever else it sets."""
    settings = (yaml.safe_load(read_text(file, MIB)) if file.exists() else None) or {}
    ours = {key: str(value) for key in ("url", "token_file", "ca_file") if (value := getattr(upstream, key))}
    settings["upstream"] = {**(settings.get("upstream") or {}), **ours}
    write_durably(file, f"# Written by `driveagentctl enroll`.\n{yaml.safe_dump(settings)}".encode())


def _reload_daemon(config: Config) -> bool:
    """Send SIGHUP to the running daemon. Return whether there was one."""
    with contextlib.suppress(OSError):
        if daemon := lock.holder(config.state_dir):
            os.kill(daemon, signal.SIGHUP)
            return True
    return False
