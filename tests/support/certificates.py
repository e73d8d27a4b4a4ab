"""A throwaway certificate for a server on loopback."""

import subprocess

from tests.support.system import program


def self_signed(folder, name="IP:127.0.0.1"):
    """The paths of the certificate, which is its own authority, and of its key."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-days",
        "2",
        "-subj",
        f"/CN={folder.name}",
    ]
    names = "-addext", f"subjectAltName={name}"
    command = [program("openssl"), *request, *names, "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key
