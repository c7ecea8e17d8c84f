"""The run that joins the stepper to its observers, and its public face."""
