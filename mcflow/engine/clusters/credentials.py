"""The TLS key of one run. Whoever can read it can use the run's scheduler and workers; nobody else can."""

import os
import stat
from datetime import UTC, datetime, timedelta
from pathlib import Path

from distributed import Security

from mcflow.common.errors import McflowError

FILE_NAME = "credentials.pem"


def write_credentials(folder: Path) -> None:
    """Write a new TLS key and its certificate to a file in ``folder`` that only its owner can read."""
    path = folder / FILE_NAME
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "wb") as file:
            is_open_to_others = path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)
            if is_open_to_others:
                raise McflowError(f"{folder}: this file system cannot keep the run's TLS key private")
            file.write(_new_key_and_certificate())
    except OSError as error:
        raise McflowError(f"{path}: cannot write the run's TLS key: {error.strerror}") from None


def read_credentials(folder: Path) -> Security:
    """Dask's TLS settings, by which both ends of a connection prove that they hold the key in ``folder``."""
    path = str(folder / FILE_NAME)

    files = {}
    for role in ("client", "scheduler", "worker"):
        files[f"tls_{role}_key"] = path
        files[f"tls_{role}_cert"] = path
    return Security(require_encryption=True, tls_ca_file=path, **files)


def _new_key_and_certificate() -> bytes:
    """Make a private key and a self-signed certificate for it, as the contents of one PEM file."""
    from cryptography import x509
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=mcflow")
    builder = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
    )

    # Dask's `Security.temporary` is valid from this very second, which a node with a slow clock refuses.
    now = datetime.now(UTC)
    builder = builder.not_valid_before(now - timedelta(days=1))
    builder = builder.not_valid_after(now + timedelta(days=365))

    key_pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    certificate_pem = builder.sign(key, SHA256()).public_bytes(Encoding.PEM)
    return key_pem + certificate_pem
