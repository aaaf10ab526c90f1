"""`driveagent-server serve`: the listening socket, uvicorn and the jobs."""

from __future__ import annotations

import gc
import ipaddress
import logging
import signal
import socket
import ssl
import sys

import uvicorn

from driveagent.server.access.users import list_users
from driveagent.server.config import Address
from driveagent.server.jobs.scheduler import running_jobs
from driveagent.server.notify.apprise_delivery import resume_notices
from driveagent.server.service import Service
from driveagent.server.storage.database import describe
from driveagent.server.web.app import create_app
from driveagent.support import __version__, systemd_notify
from driveagent.support.errors import ConfigError

log = logging.getLogger("driveagent")


def serve(service: Service) -> None:
    """Runs the web server and the background jobs until a signal stops them."""
    config = service.config
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    log.setLevel(config.log_level.upper())
    # Apprise's warnings can quote a URL, with the secret in it.
    logging.getLogger("apprise").setLevel(logging.CRITICAL)
    server = web_server(service)
    resume_notices(service.engine, service.targets, service.now())
    with listen(config.listen) as listener, running_jobs(service):
        _greet(service, listener)
        # Otherwise each full collection walks all that the imports made, in the middle of some request.
        gc.freeze()
        # A batch is thousands of objects that are freed without the collector's help.
        gc.set_threshold(50_000)
        # After its shutdown uvicorn raises the signal again, and that is no failure.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        systemd_notify.notify("READY=1")
        server.run([listener])


def listen(address: Address) -> socket.socket:
    """A socket that listens on the address."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        listener = socket.create_server(
            address, family=family, backlog=2048, dualstack_ipv6=address.host == "::"
        )
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise ConfigError(f"cannot listen on {address}: {cause}; set `listen`, or give --listen") from error
    # Connections inherit it. Without it a reply's body waits 40 ms for the headers' acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def web_server(service: Service) -> uvicorn.Server:
    """uvicorn, set up for the app and the config's TLS."""
    config, tls = service.config, service.config.tls
    settings = uvicorn.Config(
        create_app(service),
        log_config=None,
        log_level="info" if config.log_level == "debug" else "warning",
        access_log=config.log_level == "debug",
        lifespan="off",
        ws="none",
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=10,
        ssl_certfile=tls.certificate,
        ssl_keyfile=tls.key,
        ssl_ca_certs=tls.client_ca and str(tls.client_ca),
        ssl_cert_reqs=ssl.CERT_REQUIRED if tls.client_ca else ssl.CERT_NONE,
    )
    try:
        settings.load()
    except OSError as error:
        files = ", ".join(str(file) for file in tls if file)
        raise ConfigError(
            f"tls: cannot load {files}: {error.strerror}; each must be a readable PEM file"
        ) from error
    return uvicorn.Server(settings)


def _greet(service: Service, listener: socket.socket) -> None:
    """Logs where the server listens, and warns of missing TLS or logins."""
    config = service.config
    url = f"{'https' if config.tls.certificate else 'http'}://{config.listen}"
    log.info(
        "driveagent-server %s listens on %s, with the database %s", __version__, url, describe(service.engine)
    )
    if not config.tls.certificate and not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        log.warning("tokens and passwords reach this address unencrypted; set `tls`, or put a proxy in front")
    with service.engine.connect() as connection:
        if not list_users(connection):
            log.info("there is no login yet; make one with `driveagent-server user add NAME`")
