"""Takes new bundles from the server: checksum, validation, and a swap that a crash cannot leave half done."""

from __future__ import annotations

import hashlib
import io
import logging
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from driveagent.agent.config.defaults import Config
from driveagent.agent.config.policy import fetched_links
from driveagent.agent.delivery import http_client
from driveagent.agent.delivery.fleet.server_reply import Offer
from driveagent.agent.state.database import Storage, get_fact, set_fact
from driveagent.agent.state.directory import as_owner
from driveagent.agent.state.facts import REFUSED_BUNDLES, RefusedBundle
from driveagent.collector.signals import KINDS
from driveagent.model.bundle import score
from driveagent.model.history import Sample
from driveagent.model.loading import load_bundle
from driveagent.support.atomic_files import sync_folder, write_durably
from driveagent.support.errors import ModelError
from driveagent.support.text_files import MIB

MAX_ZIP_BYTES, MAX_UNPACKED_BYTES, MAX_FILES = 8 * MIB, 32 * MIB, 256

log = logging.getLogger("driveagent")


def update_bundles(
    storage: Storage, config: Config, route: http_client.Route, offers: Mapping[str, Offer]
) -> None:
    """Download and install the bundles that the server offers, and record those that are refused.

    The daemon loads the new ones before its next poll.
    """
    before = storage.transact(lambda state: get_fact(state, REFUSED_BUNDLES))
    refused = {}
    for kind in KINDS:
        if not (links := fetched_links(config, kind)):
            continue
        offer = offers.get(kind)
        if offer is None:
            with as_owner(config.state_dir):
                for link in reversed(links):
                    link.unlink(missing_ok=True)
        elif kind in before and before[kind].sha256 == offer.sha256:
            refused[kind] = before[kind]
        elif not (links[0].exists() and links[0].resolve().name == _folder_name(kind, offer)):
            try:
                files = _unpack(_download(config, route, kind, offer))
                with as_owner(config.state_dir):
                    _install(kind, offer, files, *links)
                log.info("took the %s bundle %r from the server", kind, offer.version)
            except (ModelError, OSError) as error:
                cause = f"the server's {kind} bundle {offer.version!r} was refused: {error}"
                log.error("%s", cause)
                # A download or a write that failed is worth another try, and a broken bundle is not.
                refused[kind] = RefusedBundle(cause, offer.sha256 if isinstance(error, ModelError) else None)
    if refused != before:
        storage.transact(lambda state: set_fact(state, REFUSED_BUNDLES, refused))


def _folder_name(kind: str, offer: Offer) -> str:
    return f"{kind}-{offer.sha256}"


def _download(config: Config, route: http_client.Route, kind: str, offer: Offer) -> bytes:
    """Fetch a bundle's zip file, and check its checksum."""
    version = quote(offer.version, safe="", errors="replace")
    reply = http_client.get(route, f"{config.upstream.url}/v1/bundles/{kind}/{version}", MAX_ZIP_BYTES)
    if not reply.is_success:
        raise OSError(str(reply.error()))
    if reply.body is None:
        raise OSError(f"the download broke off, or is larger than {MAX_ZIP_BYTES // MIB} MiB")
    if hashlib.sha256(reply.body).hexdigest() != offer.sha256:
        raise OSError("its checksum is wrong")
    return reply.body


def _install(kind: str, offer: Offer, files: Mapping[str, bytes], current: Path, previous: Path) -> None:
    """Store and validate a bundle, make it the current one, and delete all but it and the previous one."""
    folder = current.with_name(_folder_name(kind, offer))
    try:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for name, content in files.items():
            write_durably(folder / name, content)
        _validate(folder, offer)
        if current.exists():
            _replace_link(previous, current.resolve())
        _replace_link(current, folder)
    finally:
        in_use = (current.resolve(), previous.resolve())
        for other in current.parent.glob(f"{kind}-*"):
            if other.resolve() not in in_use:
                shutil.rmtree(other, ignore_errors=True)


def _unpack(archive: bytes) -> dict[str, bytes]:
    """Return a zip file's contents by name, after checking their names, number and size."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as opened:
            members = opened.infolist()
            if len(members) > MAX_FILES or sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise ModelError(f"it holds more than {MAX_FILES} files or {MAX_UNPACKED_BYTES // MIB} MiB")
            files = {}
            for member in members:
                if "/" in member.filename or member.filename[:1] in ("", "."):
                    raise ModelError(f"{member.filename!r} is no plain file name")
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ModelError(f"{member.filename!r} is neither stored nor deflated")
                with opened.open(member) as file:
                    files[member.filename] = file.read(member.file_size + 1)
            return files
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise ModelError(f"not a zip file that can be read ({error})") from error


def _validate(folder: Path, offer: Offer) -> None:
    """Raise ModelError unless the bundle loads, has the offered version, and passes a sound drive."""
    bundle = load_bundle(folder)
    if bundle.version != offer.version:
        raise ModelError(f"its manifest says that it is {bundle.version!r}")
    risk = score(bundle, [Sample(0, {feature.signal: 0 for feature in bundle.features})])
    if risk is None or not 0 <= risk < bundle.thresholds.floor:
        raise ModelError(f"it gives a drive with no errors at all a risk of {risk}")


def _replace_link(link: Path, folder: Path) -> None:
    """Point a symbolic link at a folder, in one step."""
    pending = link.with_name(f".{link.name}.new")
    pending.unlink(missing_ok=True)
    pending.symlink_to(folder.name)
    pending.replace(link)
    sync_folder(link.parent)
