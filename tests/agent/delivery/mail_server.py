"""A real mail server on loopback, which can be told to misbehave."""

import asyncio
import email
import email.policy
import socket

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

PASSWORD = "#s3cr3t with spaces"


def parsed(content):
    return email.message_from_bytes(content, policy=email.policy.default)


class MailServer:
    """`reply(envelope)` gives the answer to the final dot, or None to hang up."""

    def __init__(self, **options):
        self.offered, self.envelopes, self.logins = [], [], []
        self.answer, self.refused, self.greetings = "250 queued", {}, []
        self.wrong_login = None
        self.reply = lambda envelope: self.answer
        with socket.create_server(("127.0.0.1", 0)) as spare:
            port = spare.getsockname()[1]
        self.channel = {"type": "smtp", "to": "root", "port": port}
        self.controller = Controller(
            self, "127.0.0.1", port, server_hostname="mail", authenticator=self.log_in, **options
        )

    def log_in(self, server, session, envelope, mechanism, login):
        self.logins.append((login.login.decode(), login.password.decode()))
        is_right = self.logins[-1] == ("drives", PASSWORD)
        return AuthResult(success=is_right, handled=False, message=None if is_right else self.wrong_login)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refused:
            envelope.rcpt_tos.append(address)
        return self.refused.get(address, "250 ok")

    async def handle_DATA(self, server, session, envelope):
        self.offered.append(parsed(envelope.content))
        self.greetings.append(session.host_name)
        answer = await asyncio.to_thread(self.reply, envelope)
        if answer is None:
            server.transport.close()
        elif answer.startswith("250"):
            self.envelopes.append(envelope)
        return answer

    def inbox(self, address="root@localhost"):
        return [parsed(each.content) for each in self.envelopes if address in each.rcpt_tos]
