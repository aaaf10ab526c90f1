"""A session with a mail server: the connection, TLS, the login, and the time that each reply may take."""

from __future__ import annotations

import base64
import contextlib
import smtplib
import socket
import ssl
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from driveagent.agent.config.defaults import Channel
from driveagent.agent.config.urls import is_loopback_host
from driveagent.agent.delivery import DeferredError, DeliveryError, RefusedError
from driveagent.agent.delivery.deadline import call_with_timeout
from driveagent.agent.delivery.secrets import quotable, read_password
from driveagent.support.clock import MINUTE

Reply = tuple[int, bytes]

# Lockout rules count the failed logins of the last 10 to 30 minutes.
WAIT_AFTER_REFUSED_LOGIN, WAIT_AFTER_DEFERRED_LOGIN = 35 * MINUTE, 5 * MINUTE
_MECHANISMS = ("PLAIN", "LOGIN", "CRAM-MD5")

# Sessions overlap where a server is slow. They log in one at a time, and not again after a failure.
_logging_in = threading.Lock()
_failed_logins: dict[Channel, DeliveryError] = {}


class Session(smtplib.SMTP):
    """An SMTP client that gives each reply `patience` seconds in all, however the server trickles."""

    def __init__(self, channel: Channel, host_name: str) -> None:
        super().__init__(local_hostname=host_name)
        self.channel, self.patience = channel, channel.timeout
        self._server = f"{channel.host}:{channel.port}"

    def getreply(self) -> Reply:
        if self.sock:
            self.sock.settimeout(self.patience)
        try:
            return call_with_timeout(self.patience, super().getreply)
        except DeliveryError:
            raise socket.timeout from None

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Connect, greet, start TLS and log in, as the channel's settings ask. Hang up at the end."""
        with self.failing_as(DeliveryError):
            connection = self._connect()
            # TLS takes the socket over, so hanging up needs a handle of its own.
            with connection, connection.dup() as handle, contextlib.closing(self):
                try:
                    self._greet(connection)
                    if self.channel.user and self.channel.password_file:
                        self._log_in(self.channel.user, self.channel.password_file)
                    yield
                    # The answer is not worth waiting for.
                    with contextlib.suppress(OSError):
                        self.putcmd("QUIT")
                finally:
                    # This also ends a read that was given up.
                    with contextlib.suppress(OSError):
                        handle.shutdown(socket.SHUT_RDWR)

    @contextlib.contextmanager
    def failing_as(self, kind: type[DeliveryError]) -> Iterator[None]:
        """Turn a failure of the connection, TLS or SMTP into this kind of error."""
        try:
            yield
        except (OSError, UnicodeError) as error:
            raise kind(f"{self._server}: {self._cause(error)}") from None

    def fault(self, reply: Reply, what: str, fix: str, secrets: Iterable[str] = ()) -> DeliveryError | None:
        """Return the error that a reply stands for, which names `what` and the fix. None for a success."""
        code, words = reply[0], _quoted(reply, secrets)
        if 200 <= code < 300:
            return None
        if 400 <= code < 500:
            return DeferredError(f"{self._server}: {what} was deferred ({words}); it may pass later")
        if 500 <= code < 600:
            return RefusedError(f"{self._server}: {what} was refused ({words}); {fix}")
        return DeliveryError(f"{self._server}: the answer is not SMTP; check `port` and `tls`")

    def require(self, reply: Reply, what: str, fix: str) -> None:
        """Raise DeliveryError unless the server has agreed to a step that every mail needs."""
        if fault := self.fault(reply, what, fix):
            raise DeliveryError(str(fault))

    def _connect(self) -> socket.socket:
        address = (self.channel.host, self.channel.port)
        try:
            return call_with_timeout(self.patience, lambda: socket.create_connection(address, self.patience))
        except DeliveryError:
            raise socket.timeout from None

    def _greet(self, connection: socket.socket) -> None:
        """Exchange greetings, and start TLS where the channel asks for it."""
        self.sock = self._with_tls(connection) if self.channel.tls == "implicit" else connection
        self.require(self.getreply(), "the connection", "check `host` and `port`")
        self.ehlo_or_helo_if_needed()
        if self.channel.tls == "starttls":
            if not self.has_extn("starttls"):
                cause = "it offers no STARTTLS, so nothing was sent; check `port` and `tls`"
                raise DeliveryError(f"{self._server}: {cause}")
            self.require(self.docmd("STARTTLS"), "STARTTLS", "check `port` and `tls`")
            # Nothing that came in the clear counts from here on.
            self.sock, self.file = self._with_tls(connection), None
            self.require(self.ehlo(), "this host's name", "see the mail server's log")

    def _with_tls(self, connection: socket.socket) -> ssl.SSLSocket:
        """Wrap a connection in TLS, and check the server's certificate."""
        try:
            context = ssl.create_default_context(cafile=self.channel.ca_file)
        except OSError:
            raise DeliveryError(
                f"cannot read certificates from {self.channel.ca_file}; check ca_file"
            ) from None
        return context.wrap_socket(connection, server_hostname=self.channel.host)

    def _log_in(self, user: str, password_file: Path) -> None:
        """Log in with one try. A failure raises a DeliveryError that asks for a long wait."""
        password = read_password(password_file)
        # smtplib would try a wrong password once with each mechanism.
        offered = self.esmtp_features.get("auth", "").upper().split()
        self.esmtp_features["auth"] = next((each for each in _MECHANISMS if each in offered), "")
        with _logging_in:
            if self.channel not in _failed_logins:
                try:
                    self.login(user, password)
                    return
                except smtplib.SMTPAuthenticationError as error:
                    _failed_logins[self.channel] = self._login_error(_reply_of(error), user, password)
            raise _failed_logins[self.channel]

    def _login_error(self, reply: Reply, user: str, password: str) -> DeliveryError:
        """Describe a failed login. The server's words may quote what we sent, which is left out."""
        sent = [base64.b64encode(each.encode()).decode() for each in (f"\0{user}\0{password}", password)]
        fix = "check `user` and `password_file`, and reload the service"
        fault = self.fault(reply, "the login", fix, [*sent, password])
        wait = WAIT_AFTER_DEFERRED_LOGIN if isinstance(fault, DeferredError) else WAIT_AFTER_REFUSED_LOGIN
        return DeliveryError(str(fault), wait)

    def _cause(self, error: Exception) -> str:
        """Explain a failure of the connection, TLS or SMTP in one line, with the fix."""
        if isinstance(error, ssl.SSLCertVerificationError):
            fix = "check `host`, or set ca_file for a private authority"
            return f"TLS: {error.verify_message.rstrip('.')}; {fix}"
        if isinstance(error, ssl.SSLError):
            return f"TLS: {str(error.reason or 'failed').lower().replace('_', ' ')}; check `port` and `tls`"
        if isinstance(error, socket.timeout) or isinstance(error.__context__, socket.timeout):
            return f"no answer within {self.patience:g} s"
        if isinstance(error, smtplib.SMTPResponseException):
            return f"it answered {_quoted(_reply_of(error))}; see the mail server's log"
        if isinstance(error, smtplib.SMTPServerDisconnected):
            return "it hung up; check `port` and `tls`, and see the mail server's log"
        if isinstance(error, smtplib.SMTPException):
            return "it offers no login by password; check `port` and `tls`, or remove `user`"
        if isinstance(error, ConnectionRefusedError) and is_loopback_host(self.channel.host):
            return f"{error.strerror}; start a mail server on this host, or name a relay as `host`"
        return f"{getattr(error, 'strerror', None) or 'not a usable name'}; check `host` and `port`"


def _quoted(reply: Reply, secrets: Iterable[str] = ()) -> str:
    """Format a server's reply as one short, printable line."""
    return quotable(f"{reply[0]} {reply[1].decode(errors='replace')}", secrets)


def _reply_of(error: smtplib.SMTPResponseException) -> Reply:
    """Return the server's reply that an smtplib exception carries."""
    words = error.smtp_error
    return error.smtp_code, words.encode() if isinstance(words, str) else words
