"""The tuned numbers behind the automatic window and resolution. tau is the diffusion time, and T the window."""

# The paper's model. Entries by dimension are counts across one depth.
WINDOW = 0.11  # T / tau. Longer feels the deepest point better, and needs more modes for the same detail.
DETAIL = 1100  # N^2 tau / T. More resolves finer detail, at a cost of N^3.
FEWEST_MODES = 10
MOST_MODES = 40
SAMPLES_IN_WINDOW = 25  # What a user is told to log. Evenly spaced, they carry the fewest modes.
NODES = {1: 50, 2: 10, 3: 5}  # Unknowns of the mesh: the error of the elements against their cost.
BUMPS = {1: 15.0, 2: 6.5, 3: 5.2}  # Functions of the reduced space: the height of peaks against a cubic cost.
KNOTS = {1: 1.0, 2: 5.0, 3: 3.0}  # Boundary splines: fidelity to the sensors against the noise let in.

# A window shorter than this share of tau, or with less detail than this, cannot show the interior.
SHORTEST_WINDOW = 0.05
LEAST_DETAIL = 450
# Data on a part of the boundary support nothing that is farther than this many tau away, so the window need not see it.
SUPPORTED_TIME = 2.0
# With a drift the window covers this many crossings of the body; later samples say nothing about f.
CROSSINGS = 1.2
# A drift brings the signal in sooner and sharper: the detail gained for each unit of Peclet number, and its cap.
DETAIL_PER_PECLET = 0.11
MOST_DETAIL_FOR_DRIFT = 3.0
# A source that drifts past a sensor is a pulse, which takes this many modes for each depth travelled.
MODES_PER_DEPTH_DRIFTED = 8.5
# Coarse sampling may stretch the window this many times, trading detail for a stable fit.
MOST_STRETCH = 5
# Given more modes than it aims for, the space is made at most this much finer to hold what they resolve.
MOST_EXTRA_RESOLUTION = 1.6
# An element that was asked for keeps the user's mesh, unless its cells are this many times too large.
TOLERATED_COARSENESS = 2.5
# By dimension: the excess of cell size that is worth a refinement, which costs eight times as much in 3D.
WORTH_REFINING = {1: 1.0, 2: 1.0, 3: 1.25}
# The area, in squared depths, past which a plane body counts as thin. A disk has pi.
THIN = 10

# Automatic choices stop short of these, and warn if the result is then too coarse.
LARGEST_DENSE_SYSTEM = 12_000
MOST_REFINED_CELLS = {1: 50_000, 2: 300_000, 3: 120_000}
MOST_OPERATIONS = 1e13


# The corrected model.
# It uses the whole record, until that has nothing more to say of f and could only show flaws in the model.
# That is after this many decay times of the slowest mode, which leaves room for a guessed A and a winding body,
DECAY_TIMES = 20.0
# or after this many times 1/c of a growth, whose late samples would dwarf the early ones,
GROWTH_TIMES = 3.0
# or after this many crossings of a current, each of which costs as much as the first.
CLOSED_CROSSINGS = 4.0
OPEN_CROSSINGS = 1.5
# A window is halved until a varying wall or ambient is followed to this share of the signal.
LEVEL_TOLERANCE = 0.003
# Each bin of time is this much longer than the last, in log time: information against the cost of its rows.
BIN_GROWTH = 0.28
# Up to this many samples each get a bin of their own, and an unknown input gets as many exponentials.
UNBINNED = 24
# Past this many rows, groups of sensors are widened: detail against memory.
MOST_ROWS = 10_000
# The splines that a solve starts with, and the most that a record can ask for: sharpness against a cubic cost.
FEWEST_SPLINES = {1: 40, 2: 400, 3: 400}
MOST_SPLINES = {1: 400, 2: 2200, 3: 1500}
# On the boundary, groups of sensors and the unknown flux are this many splines apart: detail against a solve each.
BOUNDARY_SPACING = 1.4
# Nodes of the mesh for each spline, by element. P1 needs more, since the data are fitted down to their noise.
NODES_PER_SPLINE = {"p1": {1: 10.0, 2: 5.0, 3: 2.6}, "p2": {1: 4.0, 2: 1.7, 3: 1.3}}
FINER_AT_FIXED_WALLS = {1: 2.0, 2: 2.0, 3: 1.2}


# With fewer passes the bumps are too peaked to add up to smooth functions, and the residual biases f to zero.
PASSES = 5


# A sensor is dropped if its gaps make the fit amplify noise this many times more than a complete record's does.
GAP_GAIN = 10


# On a mesh that is far finer, the reduced space is built on a level with this many cells to the depth: its error
# against time. Far finer means this many times the vertices.
COARSE_LEVEL_CELLS = 50
WORTH_THINNING = 4

# Stated doubts
UNSTATED_DELAY = 0.5  # A start that is only called a guess is in doubt by this share of the wait for the first sample,
UNSTATED_SPAN = 0.05  # or by this share of the window if that is more.
WIDEST_START = 20.0  # A stated doubt is at most this many windows. The search could not narrow a wider one.
LARGEST_SLIP = 0.1  # Of the body. A larger doubt in the sensors' positions is not linear, or is in another unit.

# Pieces
OVERLAPS_TO_HALVE = 4.0  # Halves of a shorter tile would each be more than three quarters of it.
MOST_HALVINGS = 8

# Unknown histories. The delay is depth^2 / diffusivity, for the sensor that is nearest to one.
STEPS_PER_DELAY = 40  # A quicker change reaches it with under 1/2000 of its height.
FRONT_WIDTHS = 10.0  # In a current, this many widths of the front that arrives take the delay's place.
SAMPLES_OF_A_RATE = 16  # The quickest rate that a logger keeps up for so many steps sets the knots.
KNOTS_PER_SAMPLE = 2.0  # A jump falls between samples, and with fewer knots a precise record rings round it.
FEWEST_HISTORY_STEPS = 32
MOST_KNOTS = 512  # In one solve, at a cubic cost. A power of two.
MOST_HISTORY_STEPS = 640  # A record that needs more bins is solved in spans.
MOST_HISTORY_UNKNOWNS = 3000  # Knots times modes along the wall: detail against a cubic cost.
FEWEST_WALL_MODES = 4
MODES_PER_SENSOR = 2.0  # Fewer would take what lies between the sensors as known.
CELLS_PER_DEPTH = 3.0  # Of second order, between a history and its sensors.
CELLS_IN_SKINS = 1.5  # No cell need be smaller than this many times the way that heat goes from knot to knot.
MOST_WALL_FACETS = {1: 1, 2: 200, 3: 500}  # An unknown wall is refined to no more than these.
MOST_GRADED_SENSORS = 50  # With more of them near a history, as for a camera, the cells follow the wall alone.
MOST_OPEN_UNKNOWNS = 1000  # As MOST_HISTORY_UNKNOWNS, for an open boundary, which nobody has asked for.
MOST_OPEN_ROWS = 8000  # With more observations, an open boundary is not tried as an unknown history, to save time.

# Spans of a long record
SPAN_STEPS = 320  # Longer ones overlap less, and cost as the cube.
DELAYS_IN_SPAN = 6.0  # A span is at least this long, and overlaps the next by at most two such shares of it.
OVERLAP_STEPS = 32  # It does not speak for the last delay, or for this many steps if that is more. Nor for the first.
FEWEST_IN_SPAN = 4  # Fewer samples between long gaps in the log get no span of their own.
