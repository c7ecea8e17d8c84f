"""A measured time series."""

from pathlib import Path


class Series:
    span: tuple[float, float]
    digest: str

    def __call__(self, time: float) -> float:
        raise NotImplementedError


def read_series(path: Path, **options: object) -> Series:
    raise NotImplementedError
