"""What watches a run: schedules, XDMF, tables, the certificate, checkpoints and pictures."""
