"""The stability certificate: a proved bound of the solution's norm, checked at every step."""
