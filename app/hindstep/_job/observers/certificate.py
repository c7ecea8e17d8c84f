"""The stability certificate, as the table [certificate] sets it up."""

from hindstep._case.built import BuiltCase
from hindstep._certificate.certificate import Certifier


def make(case: BuiltCase) -> Certifier | None:
    """Return the certificate's observer, unless the case has turned it off."""
    table = case.tables.certificate
    return Certifier(energy=table.energy) if table.enabled else None
