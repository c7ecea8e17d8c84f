"""The paper of Liao, Tang and Zhou, reproduced as a report."""
