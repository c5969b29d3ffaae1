"""Every kind of client behind one interface, for the tests that all of them must pass."""

import asyncio
import contextlib

import pytest

from bmdr import BmdrError
from bmdr_client import AsyncClient, Batch, Client, ServerError
from support import cpp

KINDS = ["call", "stream", "batch", "async call", "async stream"]
KINDS += [pytest.param("c", marks=cpp.needs_toolchain)]


class Asker:
    """``ask`` gives the gRPC status of a question, and its message."""

    def __init__(self, kind, addresses, timeout=60, retries=5):
        self._kind, self._stack = kind, contextlib.ExitStack()
        if kind == "c":
            own = cpp.CppClient(*addresses, timeout_s=timeout, retries=retries)
            self._client = self._stack.enter_context(own)
            return
        self._runner = self._stack.enter_context(asyncio.Runner())
        made = AsyncClient if "async" in kind else Client
        self._client = made(addresses, timeout=timeout, retries=retries)
        self._stack.callback(lambda: self._done(self._client.close()))
        self._asked = self._client.stream() if "stream" in kind else self._client

    def ask(self, method, h, **options):
        if self._kind == "c":
            answer = self._client.ask(method, h, **options)
            return answer.last_status, answer.last_message
        try:
            if self._kind != "batch":
                self._done(getattr(self._asked, method)(h, **options))
            else:
                getattr(batch := Batch(), method)(h, **options)
                if isinstance(result := self._client.send(batch)[0], Exception):
                    raise result
        except ServerError as error:
            return error.code.value[0], str(error)
        except BmdrError as error:
            return cpp.INVALID_ARGUMENT, str(error)
        return cpp.OK, ""

    def is_ready_within(self, seconds):
        try:
            return self._done(self._client.wait_until_ready(seconds)) is not False
        except ServerError:
            return False

    def _done(self, result):
        return self._runner.run(result) if asyncio.iscoroutine(result) else result

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()
