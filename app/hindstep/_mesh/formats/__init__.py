"""Readers of mesh formats. Each one's `read` turns a file into `Contents`, and checks only its syntax."""
