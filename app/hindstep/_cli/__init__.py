"""This package is the command line: its arguments, messages and exit codes."""
