"""Reading a case file, checking it, and building its problem."""
