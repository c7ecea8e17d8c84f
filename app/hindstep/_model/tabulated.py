"""Tables that compiled forms look up."""

C_FLAGS: list[str] = []
