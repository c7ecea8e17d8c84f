"""The problem as UFL: its forms, boundary data and fields, and what can be read from them."""
