"""Amazon MSK's IAM login, which needs a callback for tokens, and the extra `msk`."""

import os
import re
import time
from collections.abc import Callable
from typing import Any

from consumer.runtime.backoff import Backoff
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.extras import needs_extra

MECHANISM = "AWS_MSK_IAM"  # The name that Java's client uses.

_RETRY_SECONDS = 5
_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


def iam_settings(brokers: str) -> dict[str, Any]:
    """A client's settings for the login. Each token uses AWS's usual search for credentials."""
    with needs_extra("msk", f"sasl.mechanism={MECHANISM}"):
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    named = _REGION.search(brokers)
    region = named[1] if named else os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
    if not region:
        raise Stop("The brokers' names do not show their AWS region. Set AWS_REGION.")

    tokens = _Tokens(lambda: MSKAuthTokenProvider.generate_auth_token(region))
    return {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": tokens.next}


class _Tokens:
    """Only the first token may fail with an error. Raising in a callback would break the client."""

    def __init__(self, generate: Callable[[], tuple[str, int]]) -> None:
        self._generate = generate
        self._renewing = Backoff("Renewing the login")
        try:
            self._last, _ = generate()
        except Exception as error:
            raise Stop(_no_credentials(error)) from None

    def next(self, _config: str | None = None) -> tuple[str, float]:
        """A token, and the time by which the client must ask again.

        If no new token can be made, this gives the last one, which is good until it expires.
        """
        try:
            self._last, expires_at_ms = self._generate()
        except Exception as error:
            self._renewing.failed(Retry(_no_credentials(error)))
            return self._last, time.time() + _RETRY_SECONDS
        self._renewing.succeeded()
        return self._last, expires_at_ms / 1000


def _no_credentials(error: Exception) -> str:
    """Only the error's type is shown, because the text of boto's errors may hold a secret."""
    return (
        f"No AWS credentials could be used for MSK ({type(error).__name__}). Give this process "
        "a role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
    )
