"""`iqcpep verify`, in a module of its own so that it loads no solver."""

from __future__ import annotations

from argparse import Namespace

from iqcpep.cli.report import Answer
from iqcpep.proof.certificate import Certificate


def verify(options: Namespace) -> Answer:
    """Check a certificate, and say what it proves."""
    certificate = Certificate.load(options.file)
    if certificate.verify():
        text = certificate.describe(full=options.full)
        system = text.removeprefix(f"{certificate}\n")
        return Answer(f"verified: {text}", {"verified": True, "statement": str(certificate), "system": system})
    return Answer(
        "REJECTED: the certificate does not prove its claim", {"verified": False, "statement": None}, status=1
    )
