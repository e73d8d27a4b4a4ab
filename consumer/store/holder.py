"""What the holder of the lease is counting, for standbys to read before it has a checkpoint."""

import json

from consumer.store.about import About
from consumer.store.lease import Lease

_ANNOUNCE = "return redis.call('HSET', writer, 'about_token', token, 'about', ARGV[2])"


def announce(lease: Lease, about: About) -> None:
    lease.write(_ANNOUNCE, json.dumps(about.to_record()))


def announced(lease: Lease) -> About | None:
    """None if the present holder has announced nothing, or nothing in this release's form."""
    with lease.server.client() as client:
        token, about = client.hmget(lease.keys.writer, "about_token", "about")
        if not about or token != client.get(lease.keys.lease):
            return None
    try:
        return About.from_record(json.loads(about))
    except ValueError:
        return None
