"""The history, the BDF step, the starters, step control and the one time loop."""
