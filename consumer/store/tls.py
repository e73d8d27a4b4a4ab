"""Verifies the TLS certificates of servers that a Cluster or a Sentinel gives by IP address.

Their certificates often hold only host names. Such a server is accepted if its certificate is valid
for a host in the user's URL, since the user already trusts that host to give the addresses.
"""

import contextlib
import ipaddress
import ssl
from collections.abc import Sequence
from typing import Any


def verifying(base: type, hosts: Sequence[str]) -> type:
    """A subclass of `base`, a TLS connection of redis-py, that also accepts these host names."""
    names = [host for host in dict.fromkeys(hosts) if not _is_address(host)]

    class Connection(base):
        host: str

        def _connect(self) -> Any:
            for name in names if _is_address(self.host) else ():
                self._name_to_verify = name
                with contextlib.suppress(ssl.SSLCertVerificationError):
                    return super()._connect()
            self._name_to_verify = self.host
            return super()._connect()

        def _wrap_socket_with_ssl(self, sock: Any) -> Any:
            """redis-py always verifies `self.host`, so swap that for the handshake."""
            address, self.host = self.host, self._name_to_verify
            try:
                return super()._wrap_socket_with_ssl(sock)
            finally:
                self.host = address

    return Connection


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
