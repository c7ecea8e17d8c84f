"""hindstep example"""

import argparse
import re
import tomllib
from pathlib import Path

from hindstep._cli.parser import is_first_rank
from hindstep._errors import InputError, suggestion

_FILE_KEY = re.compile(r'^((?:file|facets) = ")([^"]+)"', re.MULTILINE)


def execute(args: argparse.Namespace) -> int:
    cases = {path.stem: path for path in sorted(_examples().glob("*.toml"))}
    if not is_first_rank():
        return 0
    if args.name is None:
        for name, path in cases.items():
            print(f"{name:{max(map(len, cases))}}  {tomllib.loads(path.read_text('utf-8'))['title']}")
        print("\nCopy one here with: hindstep example NAME")
        return 0
    name = args.name.removesuffix(".toml")
    if name not in cases:
        raise InputError(f"no example '{name}'. {suggestion(name, cases)}")
    target = args.output or Path()
    files = _with_companions(cases[name])
    _write({target / file: data for file, data in files.items()}, overwrite=args.overwrite)
    print(f"Wrote {', '.join(str(target / file) for file in files)}.")
    print(f"Run it with: hindstep run {target / name}.toml")
    return 0


def _examples() -> Path:
    """In a wheel, or in the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_data/examples" if (package / "_data").is_dir() else package.parents[1] / "examples"


def _with_companions(case: Path) -> dict[str, bytes]:
    """The case and the files that it names, all for one folder."""
    text = case.read_text("utf-8")
    files = {case.name: _FILE_KEY.sub(lambda found: f'{found[1]}{Path(found[2]).name}"', text).encode()}
    return files | {Path(file).name: (case.parent / file).read_bytes() for _, file in _FILE_KEY.findall(text)}


def _write(files: dict[Path, bytes], *, overwrite: bool) -> None:
    try:
        for path, data in files.items():
            if path.exists() and not overwrite and path.read_bytes() != data:
                raise InputError(
                    f"{path} exists and differs. Give another --output, or --overwrite to replace it."
                )
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename} ({error.strerror}). Give another --output."
        ) from None
