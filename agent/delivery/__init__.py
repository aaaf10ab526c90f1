"""Sends the outbox to the server and the notification channels. The daemon does this in child processes."""

from __future__ import annotations

from collections.abc import Mapping

from driveagent.agent.state.attempts import Outcome
from driveagent.support.errors import DriveagentError


class DeliveryError(DriveagentError):
    """A failure to send. Its message never holds a secret, as all users see it.

    This class itself means that the receiver takes no message at all. Its subclasses concern one message.
    """

    outcome: Outcome = "unreached"

    def __init__(self, message: str, retry_after: float = 0, printed: str = "") -> None:
        """`printed` is what a channel's program said, which may hold one."""
        super().__init__(message)
        self.retry_after, self.printed = retry_after, printed


class DeferredError(DeliveryError):
    """The receiver did not take this message, but soon may."""

    outcome = "deferred"


class RefusedError(DeliveryError):
    """The receiver will not take this message until somebody mends something."""

    outcome = "refused"


class UnconfirmedError(DeliveryError):
    """The receiver was given the whole message, and did not confirm it. It may have arrived."""

    outcome = "unconfirmed"


class RecipientsError(DeliveryError):
    """A message failed for these recipients, each in its own way. Any others have it."""

    def __init__(self, failures: Mapping[str, DeliveryError]) -> None:
        printed = "\n".join(filter(None, (each.printed for each in failures.values())))
        super().__init__(". ".join(dict.fromkeys(map(str, failures.values()))), printed=printed)
        self.failures = failures


def as_delivery_error(error: Exception) -> DeliveryError:
    """Turn any exception into a DeliveryError whose message is safe to show."""
    if isinstance(error, DeliveryError):
        return error
    if isinstance(error, DriveagentError):
        return DeliveryError(str(error))
    # Only the type is told, as a library's message may hold a secret.
    return DeferredError(f"internal error ({type(error).__name__}); please report it")
