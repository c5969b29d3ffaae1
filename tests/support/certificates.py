"""Authorities, and the certificates that they issue."""

import ipaddress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM
DAY = 86400


class Identity:
    """With no ``issuer`` it is an authority. It is valid between these seconds from now."""

    def __init__(self, name, issuer=None, host="127.0.0.1", start=-DAY, end=365 * DAY):
        self._key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        self._name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        address = host[0].isdigit() and x509.IPAddress(ipaddress.ip_address(host))
        signer = issuer or self
        certificate = (
            x509.CertificateBuilder(
                signer._name,
                self._name,
                self._key.public_key(),
                x509.random_serial_number(),
                now + timedelta(seconds=start),
                now + timedelta(seconds=end),
            )
            .add_extension(x509.SubjectAlternativeName([address or x509.DNSName(host)]), False)
            .add_extension(x509.BasicConstraints(issuer is None, None), True)
            .sign(signer._key, hashes.SHA256())
        )
        self.expiry = certificate.not_valid_after_utc.timestamp()
        self.cert = certificate.public_bytes(PEM)
        plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        self.key = self._key.private_bytes(PEM, *plain)


class Files:
    """One end's files, which are rewritten in place."""

    def __init__(self, folder, name, own, *trusted):
        self.cert, self.key, self.ca = (folder / f"{name}.{end}" for end in ("pem", "key", "ca"))
        self.hold(own)
        self.trust(*trusted)

    def hold(self, own):
        self.cert.write_bytes(own.cert)
        self.key.write_bytes(own.key)

    def trust(self, *authorities):
        self.ca.write_bytes(b"".join(each.cert for each in authorities))

    def flags(self, mutual=True):
        own = ["--tls-cert", self.cert, "--tls-key", self.key]
        return own + ["--tls-client-ca", self.ca] * mutual

    def settings(self):
        return {"ca": self.ca, "cert": self.cert, "key": self.key}
