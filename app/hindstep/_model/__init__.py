"""The problem in UFL: its forms, its conditions, and the time and solution that they are evaluated at."""
