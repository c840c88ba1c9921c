"""`iqcpep verify`, in a module of its own so that it loads no solver."""

from __future__ import annotations

from argparse import Namespace

from iqcpep.cli.report import Answer
from iqcpep.proof.certificate import Certificate


def verify(options: Namespace) -> Answer:
    """Check a certificate, and say what it proves."""
    certificate = Certificate.load(options.file)
    if certificate.verify():
        return Answer(f"verified: {certificate}", {"verified": True, "statement": str(certificate)})
    return Answer(
        "REJECTED: the certificate does not prove its claim", {"verified": False, "statement": None}, status=1
    )
