"""Readers. Each turns one kind of file into `Contents`, and judges nothing but its syntax."""
