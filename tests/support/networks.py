"""A name server and a slow link, both on loopback."""

import contextlib
import socket
import socketserver
import struct
import threading
import time


class _Serving:
    def __enter__(self):
        self.server.daemon_threads = True
        self.address = "{}:{}".format(*self.server.server_address)
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()


class NameServer(_Serving):
    """Every name has the IPv4 ``hosts``, which a test may change, and no other record."""

    def __init__(self, *hosts):
        self.hosts = list(hosts)
        self.server = socketserver.UDPServer(("127.0.0.1", 0), self._answer)

    def target(self, port):
        return f"dns://{self.address}/bmdr.test.:{port}"

    def _answer(self, request, sender, _):
        query, own = request
        end = query.index(b"\0", 12) + 5
        hosts = self.hosts if query[end - 4 : end - 2] == b"\0\1" else []
        records = (b"\xc0\x0c\0\1\0\1\0\0\0\0\0\4" + socket.inet_aton(host) for host in hosts)
        header = query[:2] + struct.pack(">5H", 0x8580, 1, len(hosts), 0, 0)
        own.sendto(header + query[12:end] + b"".join(records), sender)


class SlowToConnect(_Serving):
    """Relays to a server, once each new connection has waited so long."""

    def __init__(self, address, seconds):
        self._target, self._seconds = address.rpartition(":")[::2], seconds
        self.server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), self._relay)

    def _relay(self, outer, *_):
        time.sleep(self._seconds)
        with socket.create_connection(self._target) as inner:
            threading.Thread(target=_copy, args=(outer, inner), daemon=True).start()
            _copy(inner, outer)


def _copy(source, sink):
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(2**16):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)
