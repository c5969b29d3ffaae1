"""Certificates that are refused, renewed, damaged or out of date, at both ends."""

import asyncio
import signal
import ssl
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from support import cpp
from support.certificates import DAY, Files, Identity
from support.cpp import CppClient
from support.messages import H
from support.servers import Server, probe, wait_until

from bmdr import InvalidArgumentError
from bmdr.wire.certificates import Certificates
from bmdr_client import AsyncClient, Client, ServerError, Tls

NAME = "bmdr.ran.svc"
KINDS = ["python", pytest.param("c", marks=cpp.needs_toolchain)]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """It starts with a certificate that has expired, and takes no other."""
    authority = Identity("authority")
    own = Identity("server", authority, NAME, end=-60)
    files = Files(tmp_path_factory.mktemp("tls"), "server", own, authority)
    with Server(*files.flags(), "--reload-seconds", 0.05, "--max-connection-seconds", 1) as server:
        [line] = server.events("tls_invalid")
        assert "--tls-cert" in line["error"] and "expired on" in line["error"]
        assert server.metric("bmdr_tls_expiry_timestamp_seconds", file="cert") == own.expiry
        friend = Files(files.cert.parent, "friend", Identity("friend", authority), authority)
        assert "expired" in refusal("python", server, server_name=NAME, **friend.settings())
        yield server, files


def renew(server, files, own, *trusted):
    files.trust(*trusted)
    files.hold(own)
    expiry = max(each.expiry for each in trusted)
    gauge = "bmdr_tls_expiry_timestamp_seconds"
    wait_until(lambda: server.metric(gauge) == own.expiry + expiry)
    wait_until(lambda: server.metric("bmdr_tls_last_reload_successful"))


@pytest.fixture
def site(running, tmp_path):
    server, files = running
    days = 100 + len(server.events("tls_loaded"))  # So that the gauge tells them apart.
    authority = Identity("authority", end=days * DAY)
    renew(server, files, Identity("server", authority, NAME, end=days * DAY), authority)
    own = Files(tmp_path, "client", Identity("client", authority), authority)
    tls = own.settings() | {"server_name": NAME}
    return SimpleNamespace(server=server, files=files, authority=authority, own=own, tls=tls)


@contextmanager
def asker(kind, server, retries=5, **tls):
    """Gives a function that asks once, and returns why that failed, or None."""
    if kind == "c":
        settings = {f"tls_{name}": value for name, value in tls.items()}
        with CppClient(server.address, retries=retries, **settings) as client:
            yield lambda: client.ask("predict", H, modulation=[4]).last_message or None
        return
    loop = asyncio.new_event_loop()
    given = {"tls": Tls(**tls) if tls else None, "retries": retries}
    client = (AsyncClient if kind == "asyncio" else Client)(server.address, **given)
    wait = loop.run_until_complete if kind == "asyncio" else lambda result: result
    target = client.stream() if kind == "stream" else client

    def ask():
        try:
            wait(target.predict(H, 4))
        except ServerError as error:
            return str(error)

    yield ask
    wait(client.close())
    loop.close()


def refusal(kind, server, **tls):
    with asker(kind, server, retries=0, **tls) as ask:
        return ask()


@pytest.mark.parametrize("kind", KINDS)
def test_a_client_that_is_turned_away_learns_why(site, kind, tmp_path, server):
    def cause(**changes):
        tls = {name: value for name, value in (site.tls | changes).items() if value}
        return refusal(kind, site.server, **tls).partition("(")[0]

    def identity(*arguments, **dates):
        files = Files(tmp_path, "other", Identity("other", *arguments, **dates))
        return {"cert": files.cert, "key": files.key}

    assert refusal(kind, site.server, **site.tls) is None
    assert "requires TLS" in refusal(kind, site.server)
    assert "does not use TLS" in refusal(kind, server, **site.tls)
    assert "another name" in cause(server_name=None)
    assert "requires a client certificate" in cause(cert=None, key=None)
    assert "trust" in cause(**identity())
    assert "expired" in cause(**identity(site.authority, end=-60))
    assert "not from an authority" in cause(ca=identity()["cert"])


def test_so_does_one_that_waits_and_so_does_the_command(site, cli):
    with Client(site.server.address) as client, pytest.raises(ServerError, match="requires TLS"):
        client.wait_until_ready(0.3)
    with pytest.raises(ServerError, match="requires TLS"):
        asyncio.run(AsyncClient(site.server.address).wait_until_ready(0.3))
    health = "health", "--server", site.server.address
    flags = [word for name, value in site.tls.items() for word in (f"--tls-{name}", value)]
    flags[-2] = "--tls-server-name"
    assert cli(*health, *flags)[:2] == (0, "SERVING\n")
    assert "another name" in cli(*health, *flags[:-2])[2]
    assert probe(site.server.metrics_address, "readyz") == 200


@cpp.needs_toolchain
def test_every_file_is_replaced_under_load_and_no_call_fails(site):
    """To a new authority, in the order that the manual gives. Connections last a second."""
    stop, counts = threading.Event(), {}

    def load(kind):
        with asker(kind, site.server, **site.tls) as ask:
            while not stop.wait(0.01):
                assert (failure := ask()) is None, (kind, failure)
                counts[kind] = counts.get(kind, 0) + 1

    def go_on(seconds=1.5):
        """By default, until the clients have looked at their files, and connected again."""
        time.sleep(seconds)
        goal = {kind: counts.get(kind, 0) + 5 for kind in runs}
        wait_until(lambda: all(runs[k].done() or counts.get(k, 0) > goal[k] for k in runs))

    old, new = site.authority, Identity("new authority", end=900 * DAY)
    with ThreadPoolExecutor(4) as pool, asker("python", site.server, **site.tls) as idle:
        runs = {kind: pool.submit(load, kind) for kind in ("python", "stream", "asyncio", "c")}
        try:
            assert idle() is None
            go_on(0)
            site.own.trust(old, new)
            site.own.cert.write_bytes(Identity("client", new).cert)  # Its key has yet to come.
            go_on()
            site.own.hold(Identity("client", new))  # Which the server does not trust yet.
            go_on()
            renew(site.server, site.files, Identity("server", old, NAME, end=DAY), old, new)
            go_on()
            renew(site.server, site.files, Identity("server", new, NAME, end=2 * DAY), new)
            go_on()
            assert idle() is None
        finally:
            stop.set()
    for run in runs.values():
        run.result()
    assert "not from an authority" in refusal(
        "python", site.server, **site.tls | {"ca": write(site.own.ca, old.cert)}
    )


def write(path, contents):
    path.write_bytes(contents)
    return path


def test_a_server_keeps_its_certificate_while_the_files_are_bad(site):
    files, server = site.files, site.server
    for path, contents, cause in (
        (files.cert, files.cert.read_bytes()[:200], "each one whole"),
        (files.key, Identity("other").key, "is not the key of"),
        (files.ca, b"", "--tls-client-ca"),
    ):
        before, known = path.read_bytes(), len(server.events("tls_reload_failed"))
        path.write_bytes(contents)
        wait_until(
            lambda c=cause, n=known: any(
                c in line["error"] for line in server.events("tls_reload_failed")[n:]
            )
        )
        wait_until(lambda: server.metric("bmdr_tls_last_reload_successful") == 0)
        assert refusal("python", server, **site.tls) is None
        path.write_bytes(before)
        wait_until(lambda: server.metric("bmdr_tls_last_reload_successful") == 1)


def test_without_mutual_tls_and_with_sighup_alone(tmp_path):
    files = Files(tmp_path, "server", first := Identity("first"), first)
    with Server(*files.flags(mutual=False), "--reload-seconds", 0) as server:
        files.hold(second := Identity("second"))
        assert refusal("python", server, ca=files.ca) is None
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: len(server.events("tls_loaded")) == 2)
        files.trust(second)
        assert refusal("python", server, ca=files.ca) is None


def test_no_part_of_a_file_and_nothing_out_of_date_is_taken(tmp_path):
    root = Identity("root")
    middle = Identity("middle", root, end=9 * DAY)
    files = Files(tmp_path, "own", own := Identity("own", middle), root)
    held = Certificates((files.ca, files.key, files.cert), ("ca", "key", "cert"))
    chain = own.cert + middle.cert
    ends = {len(own.cert) - 1, len(own.cert), len(chain) - 1}
    for path, whole in ((files.cert, chain), (files.key, own.key), (files.ca, root.cert)):
        for size in set(range(len(whole) - 1)) - (ends if whole is chain else set()):
            path.write_bytes(whole[:size])
            with pytest.raises(InvalidArgumentError, match=path.name):
                held.refresh()
        path.write_bytes(whole)
    assert held.refresh() and not held.refresh()
    assert held.validity["cert"].end.timestamp() == middle.expiry
    for dates, fault in (({"end": -60}, "expired on"), ({"start": 60}, "not valid before")):
        files.hold(Identity("own", root, **dates))
        with pytest.raises(InvalidArgumentError, match=fault):
            held.refresh()
    assert held.pems.cert.split() == chain.split()


def test_files_as_people_have_them(tmp_path):
    """The system's roots, and a key with its certificate between comments, saved on Windows."""
    own, both = Identity("own"), tmp_path / "both.pem"
    both.write_bytes((b"subject=own\n" + own.cert + own.key + b"\n# end").replace(b"\n", b"\r\n"))
    roots = ssl.get_default_verify_paths().cafile or both
    Client(tls=Tls(ca=roots, cert=both, key=both)).close()


@pytest.mark.parametrize("line_end", [b"\r", b" ", b""])
def test_files_that_lost_their_line_ends_are_refused_by_name(site, line_end):
    for path in site.own.settings().values():
        path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    with pytest.raises(InvalidArgumentError, match="whole and in lines"):
        Client(tls=Tls(**site.own.settings()))
