"""TLS to the servers of a Cluster or a Sentinel, which name each other by IP address.

Their certificates often hold only host names. Such a server is accepted if its certificate is valid
for a host in the user's URL: the server that the user trusts to give the addresses.
"""

import contextlib
import ipaddress
import ssl
from collections.abc import Sequence
from typing import Any


def verifying(base: type, hosts: Sequence[str]) -> type:
    """`base` is one of redis-py's classes of TLS connection."""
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
            """redis-py has no option for the name to verify: it takes `host`."""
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
