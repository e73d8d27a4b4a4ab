"""Amazon MSK's IAM login, whose callback no setting can give. Needs the extra `msk`."""

import os
import re
from typing import Any

from consumer.runtime.errors import Stop

MECHANISM = "AWS_MSK_IAM"  # As Java's client calls it.

_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


def iam_settings(brokers: str) -> dict[str, Any]:
    """Credentials are looked for as every AWS tool does, again for each token."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise Stop(
            f"sasl.mechanism={MECHANISM} needs triest's optional `msk` dependencies. "
            "Install them from triest's folder with: pip install '.[msk]'"
        ) from None
    named = _REGION.search(brokers)
    region = named[1] if named else os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")
    if not region:
        raise Stop("The brokers' names do not show their AWS region. Set AWS_REGION.")

    def token(_config: str | None = None) -> tuple[str, float]:
        value, expires_at_ms = MSKAuthTokenProvider.generate_auth_token(region)
        return value, expires_at_ms / 1000

    try:
        token()
    except Exception as error:  # boto raises many kinds, and their words may hold a secret.
        raise Stop(
            f"No AWS credentials could be used for MSK ({type(error).__name__}). Give this process "
            "a role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        ) from None
    return {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": token}
