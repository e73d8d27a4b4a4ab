"""Stands between a worker and its Redis, to fail at a chosen point of their conversation."""

import contextlib
import socket
import threading

import hiredis


class Proxy:
    """A context manager. What it does with a request that holds `trigger` depends on `fault`:

    "stall" passes on nothing more; "lose_reply" lets Redis run it, then hangs up unanswered.
    `hits` counts the times.
    """

    def __init__(self, port):
        self.trigger, self.fault, self.hits = None, None, 0
        self.target = "127.0.0.1", port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = {self._listener}
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        for each in list(self._sockets):
            _hang_up(each)
            each.close()

    def hang_up(self):
        """End every connection that is open now."""
        for each in self._sockets - {self._listener}:
            _hang_up(each)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.socket()
                self._sockets |= {client, server}
                server.connect_ex(self.target)  # If that fails, the client is hung up on.
                muted = threading.Event()
                for relay in (self._requests, self._replies):
                    threading.Thread(
                        target=relay, args=(client, server, muted), daemon=True
                    ).start()

    def _requests(self, client, server, muted):
        tail = b""
        with contextlib.suppress(OSError):
            while data := client.recv(1 << 16):
                if (trigger := self.trigger) and trigger in tail + data:
                    self.hits += 1
                    if self.fault == "stall":
                        return
                    muted.set()
                tail = data[-32:]
                server.sendall(data)
        _hang_up(server)

    def _replies(self, client, server, muted):
        with contextlib.suppress(OSError):
            while (data := server.recv(1 << 16)) and not muted.is_set():
                client.sendall(data)
        _hang_up(client)
        self._sockets -= {client, server}


class ArgumentLimit(Proxy):
    """Like ElastiCache Serverless, it fails a request of over 3,999 arguments.

    `most` is the largest number that it has seen.
    """

    most = 0

    def _requests(self, client, server, muted):
        requests = hiredis.Reader()
        with contextlib.suppress(OSError):
            while data := client.recv(1 << 16):
                requests.feed(data)
                while request := requests.gets():
                    self.most = max(self.most, len(request))
                    refused = (b"TOO-MANY-ARGUMENTS",)
                    server.sendall(
                        hiredis.pack_command(refused if len(request) > 3999 else (*request,))
                    )
        _hang_up(server)


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
