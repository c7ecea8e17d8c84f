"""Cases with interfaces, confined fields, totals and upwinding, which the tests run on one and more ranks."""

import jobs
import support

BOX = """
[mesh]
shape = "interval"
layers = [{ name = "a", thickness = 0.5, cells = 8 }, { name = "b", thickness = 0.5, cells = 8 }]

[fields.u]
degree = 2
capacity = { a = 1, b = 3 }
initial = 1

[[interface]]
between = ["a", "b"]
partition = 5

[time]
end = 20
step = 0.1

[[probe]]
name = "p"
point = [0.5]
region = "a"

[[probe]]
name = "q"
point = [0.5]
region = "b"

[[integral]]
name = "amount"
expression = { a = "u", b = "3 * u" }
"""

# The mode that jumps at a contact, beside a layer's resistance of 4/π.
CONTACT = """
[mesh]
shape = "interval"
layers = [{ name = "a", thickness = 0.5, cells = 6 }, { name = "b", thickness = 0.5, cells = 6 }]

[fields.u]
degree = 8
exact = { a = "exp(-pi^2*t/4) * cos(pi*x/2)", b = "-exp(-pi^2*t/4) * cos(pi*(1 - x)/2)" }

[[interface]]
between = ["a", "b"]
conductance = "pi/4"

[time]
end = 1
step = 0.025

[[flux]]
name = "joint"
between = ["a", "b"]
"""

# Three bodies with the solubilities 1, 4 and 0.5 meet at a point. The potential u/S is 1 + x + 2y + t.
# Only a part of the wall is held, so that a partition begins at a fixed node.
JUNCTION = """
[mesh]
shape = "rectangle"
cells = 6

[regions]
a = "x < 0.5"
b = "x > 0.5 and y < 0.5"
c = "x > 0.5 and y > 0.5"
held = { on = "bottom", where = "x > 0.5" }
loose = { on = "boundary", where = "y > 0 or x < 0.5" }

[parameters]
w = "1 + x + 2*y + t"

[fields.u]
diffusion = { a = 1, b = 0.25, c = 2 }
source = "manufactured"
exact = { a = "w", b = "4 * w", c = "0.5 * w" }

[[interface]]
between = ["a", "b"]
partition = 4

[[interface]]
between = ["c", "a"]
partition = 2

[[interface]]
between = ["c", "b"]
partition = 8

[[boundary]]
region = "held"
type = "dirichlet"
value = "exact"

[[boundary]]
region = "loose"
type = "neumann"
value = "exact"

[time]
end = 1
step = 0.1

[[flux]]
name = "ab"
between = ["a", "b"]

[[flux]]
name = "cb"
between = ["c", "b"]

[[flux]]
name = "all"
"""

# The partition of c follows the temperature, which has a contact of its own.
COUPLED = """
[mesh]
shape = "interval"
layers = [{ name = "a", thickness = 1e-6, cells = 5 }, { name = "b", thickness = 1e-3, cells = 5 }]

[fields.T]
diffusion = { a = 1e-3, b = 1 }
initial = 300

[fields.c]
degree = 2
diffusion = { a = 1e-12, b = 1e-9 }

[[interface]]
field = "T"
between = ["a", "b"]
conductance = "1e3 * T / 300"

[[interface]]
field = "c"
between = ["a", "b"]
partition = "exp(600 / T)"

[[boundary]]
field = "T"
region = "left"
type = "dirichlet"
value = 315

[[boundary]]
field = "T"
region = "right"
type = "dirichlet"
value = 285

[[boundary]]
field = "c"
region = "left"
type = "dirichlet"
value = 1e22

[[boundary]]
field = "c"
region = "right"
type = "dirichlet"

[time]
steady = true

[[flux]]
name = "heat"
field = "T"
between = ["a", "b"]

[[flux]]
name = "atoms"
field = "c"
between = ["a", "b"]
"""

# A chip of 2 W lies on a block, with a contact between them.
CHIP = """
[mesh]
shape = "box"
upper = [0.01, 0.01, 0.004]
cells = [2, 2, 4]

[regions]
chip = "z > 0.003"
sink = "z < 0.003"

[fields.T]
degree = 2
diffusion = { chip = 100, sink = 200 }

[[interface]]
between = ["chip", "sink"]
resistance = 1e-4

[[source]]
region = "chip"
total = 2

[[boundary]]
region = "back"
type = "dirichlet"
value = 300

[time]
steady = true

[[flux]]
name = "joint"
between = ["chip", "sink"]

[[extreme]]
name = "sink"
region = "sink"
"""

# A field lives in b alone. It is fed through the face to a, and held on the right.
CONFINED = """
[mesh]
shape = "rectangle"
cells = 4

[regions]
a = "x < 0.5"
b = "x > 0.5"
face = { between = ["a", "b"] }

[fields.w]
region = "b"
diffusion = { b = 2 }
reaction = "0 * log(x - 0.5) * w"
initial = 300

[[boundary]]
region = "face"
type = "neumann"
total = 8

[[boundary]]
region = "right"
type = "dirichlet"
value = 300

[time]
end = 5
step = 0.1

[[probe]]
name = "face"
point = [0.5, 0.3]

[[flux]]
name = "fed"
between = ["a", "b"]

[[flux]]
name = "right"
region = "right"
"""

# The first moment of a closed box without diffusion records where the load has been.
TORCH = """
[mesh]
shape = "rectangle"
cells = 4
cell_type = "quadrilateral"

[regions]
a = "x < 0.5"
b = "x > 0.5"
foil = { between = ["a", "b"] }

[fields.T]
diffusion = 0

[[source]]
point = ["0.1 + 0.8 * t", 0.5]
total = 3

[[source]]
region = "foil"
total = "4 * t"

[time]
end = 1
step = 0.1

[[integral]]
name = "moment"
expression = "x * T"
"""

RING = """
[mesh]
shape = "rectangle"
cells = 4
periodic = ["x"]

[regions]
a = "y < 0.5"
b = "y > 0.5"

[fields.u]
initial = "1 + sin(2*pi*x)"

[[interface]]
between = ["a", "b"]
partition = 3

[time]
end = 4
step = 0.05
"""

STREAM = """
[mesh]
shape = "interval"
cells = 20

[fields.u]
degree = 2
diffusion = 1e-6
velocity = [1]
stabilisation = "supg"
reaction = "-u"
source = "manufactured"
exact = "sin(3*x - t) + 2"

[[boundary]]
type = "dirichlet"
value = "exact"

[time]
end = 1
step = 0.002
order = 3
"""


def solved(folder, text, *settings):
    """The summary of a run of a case in this process."""
    jobs.run(jobs.write_case(folder, text), folder / "out", "--overwrite", *settings)
    return support.summary(folder / "out")


def refusal(folder, text, *settings):
    return jobs.run(jobs.write_case(folder, text), folder / "refused", *settings, expect=2)
