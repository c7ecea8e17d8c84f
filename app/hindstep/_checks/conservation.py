"""This check is not written yet."""

from hindstep._observers.observer import Observer


class Conservation(Observer):
    pass
