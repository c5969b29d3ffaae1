"""Why a connection was turned away. gRPC often says no more than "Socket closed"."""

import re

_CONNECTING = re.compile("failed to connect|all backends failing", re.I)
_CLOSED = re.compile(
    "socket closed|end of tcp stream|reset by peer|broken pipe|endpoint closing|shutdown|"
    "http1.x server|tsi_|ssl_error|stream removed",
    re.I,
)


def explained(details: str, faults: list[str] | None, has_identity: bool) -> str:
    """``faults`` are those of the client's own files; None in plain text."""
    cause = _cause(details, faults, has_identity) if _CONNECTING.search(details) else None
    return details if cause is None else f"{cause} ({details})"


def _cause(details: str, faults: list[str] | None, has_identity: bool) -> str | None:
    if re.search("peer name|hostname verification", details, re.I):
        return "the server's certificate is for another name; give that as the TLS server name"
    if "WRONG_VERSION_NUMBER" in details:
        return "the server does not use TLS"
    unverified = "CERTIFICATE_VERIFY_FAILED" in details
    if not (unverified or _CLOSED.search(details) or "handshake" in details.lower()):
        return None
    if faults is None:
        return "the server hung up: it probably requires TLS, and this client does not use it"
    if faults:
        return "; ".join(faults)
    if "certificate has expired" in details:
        return "the server's certificate has expired"
    if unverified:
        return "the server's certificate has expired, or is not from an authority in the TLS CA"
    if has_identity:
        return "the server hung up: it probably does not trust this client's certificate"
    return "the server hung up: it probably requires a client certificate, or does not use TLS"
