"""The PEM files of one end of a TLS connection, which may be renewed while it runs."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeAlias

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from bmdr.errors import InvalidArgumentError, quoted

_Paths: TypeAlias = tuple[Path | None, Path | None, Path | None]
_BEGIN = b"-----BEGIN "


class Pems(NamedTuple):
    """The files' contents, in the order that gRPC takes them."""

    ca: bytes | None
    key: bytes | None
    cert: bytes | None


class Validity(NamedTuple):
    start: datetime
    end: datetime

    def fault(self) -> str | None:
        now = datetime.now(UTC)
        if now > self.end:
            return f"expired on {self.end:%Y-%m-%d %H:%M:%S} UTC"
        if now < self.start:
            return f"is not valid before {self.start:%Y-%m-%d %H:%M:%S} UTC"
        return None


class Certificates:
    """The last sound contents of the files. ``names`` are what messages call the three."""

    def __init__(self, paths: _Paths, names: tuple[str, str, str]) -> None:
        self._paths, self._names = paths, names
        self.pems = self._read()
        self.validity = self._checked(self.pems)
        """For ``"cert"`` and ``"ca"``, if they are given."""

    def faults(self) -> list[str]:
        """What the other end will hold against them now."""
        return list(self._faults(self.validity).values())

    def refresh(self) -> bool:
        """Whether they have been replaced. Files that are no good raise, and change nothing."""
        if (pems := self._read()) == self.pems:
            return False
        validity, known = self._checked(pems), self._faults(self.validity)
        for kind, fault in self._faults(validity).items():
            if kind not in known:
                raise InvalidArgumentError(fault)
        self.pems, self.validity = pems, validity
        return True

    def _faults(self, validity: dict[str, Validity]) -> dict[str, str]:
        faults = {kind: period.fault() for kind, period in validity.items()}
        return {kind: f"{self._called(kind)} {fault}" for kind, fault in faults.items() if fault}

    def _called(self, kind: str) -> str:
        place = Pems._fields.index(kind)
        return f"{self._names[place]}: {str(self._paths[place])!r}"

    def _read(self) -> Pems:
        contents = []
        for kind, path in zip(Pems._fields, self._paths, strict=True):
            try:
                contents.append(None if path is None else path.read_bytes())
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or quoted(str(error))
                raise InvalidArgumentError(f"{self._called(kind)}: {cause}") from error
        return Pems(*contents)

    def _checked(self, pems: Pems) -> dict[str, Validity]:
        validity = {}
        if pems.ca is not None:
            # Any one authority may be enough, so an old one that is left in the file is no fault.
            starts, ends = zip(*map(_validity, self._listed("ca", pems.ca)), strict=True)
            validity["ca"] = Validity(min(starts), max(ends))
        if pems.cert is not None and pems.key is not None:
            chain = self._listed("cert", pems.cert)
            starts, ends = zip(*map(_validity, chain), strict=True)
            validity["cert"] = Validity(max(starts), min(ends))
            try:
                key = load_pem_private_key(pems.key, None, unsafe_skip_rsa_key_validation=True)
                matches = key.public_key() == chain[0].public_key()
            except (ValueError, TypeError, UnsupportedAlgorithm) as error:
                message = f"{self._called('key')}: expected a whole PEM key, with no password"
                raise InvalidArgumentError(message) from error
            if not matches:
                raise InvalidArgumentError(
                    f"{self._called('key')} is not the key of {self._called('cert')}"
                )
        return validity

    def _listed(self, kind: str, pem: bytes) -> list[x509.Certificate]:
        """A parser would take the whole certificates of a half-written file, and say nothing."""
        last = pem.rstrip().rpartition(b"\n")[2]
        marks = len(re.findall(rb"(?m)^(?:\xef\xbb\xbf)?-----(?:BEGIN|END) [\w ]+-----\s*$", pem))
        if marks == 2 * pem.count(_BEGIN) and not _BEGIN.startswith(last):
            # Old roots break newer rules.
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                return x509.load_pem_x509_certificates(pem)
        raise InvalidArgumentError(
            f"{self._called(kind)}: expected PEM certificates, each one whole and in lines"
        )


def _validity(certificate: x509.Certificate) -> Validity:
    return Validity(certificate.not_valid_before_utc, certificate.not_valid_after_utc)
