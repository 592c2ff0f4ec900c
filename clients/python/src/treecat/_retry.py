import math
import random
import time
from typing import Any

import grpc

from . import _errors as errors

_PAUSE_SECONDS_MAX = 0.5

_ERROR_BY_STATUS: dict[grpc.StatusCode, type[errors.TreeCatError]] = {
    grpc.StatusCode.ABORTED: errors.ConflictError,
    grpc.StatusCode.ALREADY_EXISTS: errors.AlreadyExistsError,
    grpc.StatusCode.NOT_FOUND: errors.NotFoundError,
    grpc.StatusCode.INVALID_ARGUMENT: errors.InvalidError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: errors.LimitError,
    grpc.StatusCode.FAILED_PRECONDITION: errors.ExpiredError,
    grpc.StatusCode.UNAUTHENTICATED: errors.UnauthenticatedError,
    grpc.StatusCode.PERMISSION_DENIED: errors.PermissionDeniedError,
    grpc.StatusCode.UNIMPLEMENTED: errors.UnavailableError,
}
# These refusals come before the server looks for the commit id, so they say nothing of an earlier attempt.
_INCONCLUSIVE = (errors.LimitError, errors.UnauthenticatedError, errors.PermissionDeniedError, errors.UnavailableError)
# A change with no id, such as a snapshot, may run into what its first attempt did.
_OWN_FIRST_ATTEMPT = (errors.AlreadyExistsError, errors.NotFoundError)
# How gRPC words a call that never left. Any other wording counts as one that may have run, which is the safe side.
_NEVER_SENT = ("failed to connect to all addresses", "DNS resolution failed", "errors resolving")


class Attempts:
    """One call's attempts: how long they may go on, and what is known of those that failed."""

    def __init__(self, address: str, timeout: float | None, reconnect: float, commit_id: str | None = None) -> None:
        """`commit_id` is None for a read, and empty for a change that has no id to ask after it by."""
        self._address = address
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout
        self._reconnect = reconnect
        self._commit_id = commit_id
        self._give_up_at: float | None = None
        self._failures = 0
        self._may_have_run = False

    def seconds_left(self) -> float | None:
        return None if self._deadline == math.inf else max(0.0, self._deadline - time.monotonic())

    def succeeded(self) -> None:
        """A stream that has moved on gets the full time again for its next break."""
        self._give_up_at = None
        self._failures = 0

    def failed(self, failure: grpc.RpcError) -> None:
        """Waits for the next attempt, or raises."""
        reason = failure.details() or failure.code().name
        refusal = _refusal_of(failure)
        if refusal is None:
            self._may_have_run |= self._commit_id is not None and not reason.startswith(_NEVER_SENT)
        elif self._may_have_run and not self._commit_id and isinstance(refusal, _OWN_FIRST_ATTEMPT):
            raise self._given_up(f"its repeat was refused: {reason}") from None
        elif not (self._may_have_run and isinstance(refusal, _INCONCLUSIVE)):
            raise refusal from None

        now = time.monotonic()
        if self._give_up_at is None:
            self._give_up_at = min(self._deadline, now + self._reconnect)
        left = self._give_up_at - now
        if left > 0.001:
            time.sleep(min(left, random.random() * min(_PAUSE_SECONDS_MAX, 0.005 * 2 ** min(self._failures, 10))))
            self._failures += 1
            return
        raise self._given_up("the deadline passed" if now + 0.001 >= self._deadline else reason) from failure

    def _given_up(self, reason: str) -> errors.TreeCatError:
        if not self._may_have_run:
            return errors.UnavailableError(f"cannot reach the catalog at {self._address}: {reason}")
        advice = f"; repeat it with the commit id {self._commit_id} to find out" if self._commit_id else ""
        return errors.UnknownOutcomeError(
            f"the change may or may not have been made, as its reply from {self._address} was lost ({reason}){advice}",
            commit_id=self._commit_id or None,
        )


def _refusal_of(failure: grpc.RpcError) -> errors.TreeCatError | None:
    """The server's own answer. None where the status comes from the transport."""
    kind = _ERROR_BY_STATUS.get(failure.code())
    if kind is None:
        return None
    message = failure.details() or ""
    if kind is errors.LimitError and "larger than max" in message:
        message = f"the request is far over the server's limit writeSetBytes: {message}"
    trailers: Any = failure.trailing_metadata() or ()
    index = dict(trailers).get("treecat-write-index")
    return kind(message, write_index=None if index is None else int(index))
