"""What the holder of the lease is counting, for standbys to read before it has a checkpoint."""

import json
from typing import Any

from consumer.store.checkpoints import Stored
from consumer.store.lease import Lease

_ANNOUNCE = "return redis.call('HSET', writer, 'about_token', token, 'about', ARGV[2])"


def announce(lease: Lease, about: Any) -> None:
    """`about` is as a checkpoint has it."""
    lease.write(_ANNOUNCE, json.dumps(about))


def announced(lease: Lease) -> Stored | None:
    """As a checkpoint without parts. None if the present holder has announced nothing."""
    with lease.server.client() as client:
        token, about = client.hmget(lease.keys.writer, "about_token", "about")
        if not about or token != client.get(lease.keys.lease):
            return None
    return Stored(lease.server, lease.keys, {"id": "", "about": json.loads(about), "parts": {}})
