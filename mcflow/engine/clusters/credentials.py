"""The TLS key of one run. Whoever can read it can use the run's scheduler and workers; nobody else can."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

from distributed import Security

from mcflow.common.errors import McflowError

FILE_NAME = "credentials.pem"


def write_credentials(folder: Path) -> None:
    """Put a new key and its certificate in `folder`, for their owner's eyes only."""
    path = folder / FILE_NAME
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            if path.stat().st_mode & 0o077:
                raise McflowError(f"{folder}: this file system cannot keep the run's TLS key private")
            file.write(_self_signed())
    except OSError as error:
        raise McflowError(f"{path}: cannot write the run's TLS key: {error.strerror}") from None


def read_credentials(folder: Path) -> Security:
    """Settings that make both ends of every connection prove that they hold the key in `folder`."""
    path = str(folder / FILE_NAME)
    files = {
        f"tls_{role}_{part}": path for role in ("client", "scheduler", "worker") for part in ("key", "cert")
    }
    return Security(require_encryption=True, tls_ca_file=path, **files)


def _self_signed() -> bytes:
    # `Security.temporary` is valid from this very second, which a node with a slow clock refuses.
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=mcflow")
    now = datetime.now(UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )
    certificate = certificate.not_valid_before(now - timedelta(days=1))
    certificate = certificate.not_valid_after(now + timedelta(days=365))
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return secret + certificate.sign(key, SHA256()).public_bytes(Encoding.PEM)
