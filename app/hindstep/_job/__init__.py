"""Running a case into an output folder, with checkpoints and a summary."""
