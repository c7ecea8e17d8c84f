"""A plate of any number of strips, each a region, for the tests of large cases."""

import numpy as np


def write_strips(folder, count):
    """The unit square in `count` strips of two triangles, with the regions s0, s1, ….

    Their lower and upper edges are b0, b1, … and t0, t1, …, and the two ends are "left" and "right".
    """
    edges = {"left": (1, count + 2), "right": (count + 1, 2 * count + 2)}
    edges |= {f"b{i}": (i + 1, i + 2) for i in range(count)}
    edges |= {f"t{i}": (count + i + 2, count + i + 3) for i in range(count)}
    names = [f'1 {tag} "{name}"' for tag, name in enumerate(edges, 1)]
    elements = [f"1 2 {tag} {tag} {a} {b}" for tag, (a, b) in enumerate(edges.values(), 1)]
    for i in range(count):
        tag, lower, upper = len(edges) + i + 1, i + 1, count + i + 2
        names.append(f'2 {tag} "s{i}"')
        elements += [f"2 2 {tag} {tag} {lower} {lower + 1} {upper + 1}"]
        elements += [f"2 2 {tag} {tag} {lower} {upper + 1} {upper}"]
    nodes = [f"{x!r} {y} 0" for y in (0, 1) for x in np.linspace(0, 1, count + 1).tolist()]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": [len(names), *names],
        "Nodes": [len(nodes), *(f"{i} {node}" for i, node in enumerate(nodes, 1))],
        "Elements": [len(elements), *(f"{i} {element}" for i, element in enumerate(elements, 1))],
    }
    lines = [line for name, rows in sections.items() for line in (f"${name}", *rows, f"$End{name}")]
    (folder / "strips.msh").write_text("\n".join(map(str, lines)) + "\n")


def by_strip(values):
    """A TOML table with a value for each strip."""
    return "{" + ", ".join(f"s{i} = {value!r}" for i, value in enumerate(values)) + "}"


def boundary(region, kind, **keys):
    lines = [f"{key} = {value!r}\n" for key, value in {"region": region, "type": kind, **keys}.items()]
    return "[[boundary]]\n" + "".join(lines)
