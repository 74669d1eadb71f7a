"""The default methods' constants, each with its reason. All are free of units and of the mesh.

A *reach* is how far an unknown may have to move, and the *work* is that times the force on it:
see ``scales.py``.
"""

import numpy as np

# The KKT residual

ROUNDING = 8 * np.finfo(float).eps
"""No solver can bring a row's residual below this share of its terms."""
MOST_FORGIVEN = 1e-3
"""A larger relative residual is not put down to rounding, however large the iterate is."""
NEGLIGIBLE = 1e-4
"""An unknown whose optimum is zero is measured against this share of what drives it."""
FAINT = 1e-2
"""A size that stands in for another counts with this share, so that it seldom decides."""
SPREAD_FLOORS = 1e-7, 1e-3, 1e-6
"""An even state's spread, as shares of its size, of its misfit up to that, and of its misfit."""

# Inexact steps

PREDICTOR, CORRECTOR = 0.2, 5e-2
"""The linear solves' tolerances. The predictor only chooses μ, and the corrector starts from it."""
ALONE = 1e-4
"""The same where there is no barrier, so that Newton's method has nothing else to wait for."""
SETTLING = 1e-2
"""The same while semismooth Newton's active sets change: each change undoes more accuracy."""
SETTLED = 1e-6
"""The least that it asks of one solve afterwards. Beyond that, a new step is as cheap."""
FORCING = 0.3
"""A step's error may leave this share of the residual, which then still falls linearly."""
CONVEX_FORCING = 0.8
"""The same for a convex quadratic problem, where no line search needs an accurate slope."""
TIGHTEST = 1e-9
"""A smaller tolerance would be lost in the rounding of a barrier's stiff rows."""

# The Hessian and its regularisation

GAUSS_NEWTON = 0.2
"""Fletcher and Xu's value: a fit's residual counts as small while it falls by this share."""
KRYLOV, SEEDED = 4, 2
"""Basis vectors from the step, and from the last least curvature. More save no steps."""
KRYLOV_TOLERANCE = 1e-3
"""Of their solves. They only bend a step, which the filter then judges."""
SETTLED_STEP = 1e-3
"""After a convex step, one below this share of the reach finds the same curvature."""
FADE, SHRINK = 0.5, 0.15
"""The radius follows shorter steps by this factor at most; and cut or blocked ones by this."""
FIRST_SHIFT, RAISE, LARGEST_SHIFT = 1e-2, 8.0, 1e12
"""δ after a system that could not be solved, and Wächter and Biegler's growth up to an end."""
SHIFT_MARGIN = 3.0
"""The next δ over the least curvature, which so small a basis underestimates."""
SHIFT_DECAY = 0.3
"""δ falls by at most this factor a step, as theirs does: curvature returns."""
EDGE = 0.01
"""δ stays this share above the least curvature, where the step would be infinite."""
POOR_GAIN = 0.25
"""The trust region shrinks if the objective falls by less than this share of what was promised."""
DEEP_CUT = 0.3
"""After a line search that keeps less of a step, even a convex one is held to the region."""
BLOCKED = 4.0
"""The radius over what the bounds let pass of a step: the rest of it is direction only."""

# The filter line search

ARMIJO = 1e-4
"""The share of a promised fall that must come true; the textbook's value."""
CEILING = 0.3
"""The largest θ. Beyond it an iterate is no state of its control, and its Hessian misleads."""
STRAY = 0.03
"""A step adds at most this to the largest violation, which θ would not see if few nodes have it."""
NEARLY_FEASIBLE = 1e-2
"""Below this θ, a step that promises to lower φ must do so."""
CORRECTIONS = 2
"""Second-order corrections of one step. Each costs a solve, and a third seldom helps."""
SHORTEST = 1e-5
"""A shorter step is no progress."""
NOISE = 1e-11
"""Smaller changes of θ and φ are the rounding of their sums."""
NEW_SCALE = 10.0
"""If the work grows by this factor, the start was no guide to it, and μ and the filter follow."""

# Solving the state equation

SHORTEST_NEWTON = 1e-3
"""If Newton's step must be shorter, pseudo-time leads further."""
PSEUDO_TIME = 10.0, 0.3
"""The factors of its inverse step, after a failed step and after a whole one."""
MISSED, MISSED_AT_LEAST = 0.05, 1e-6
"""A trial state is solved for if the linearisation misses this share of its change, and of all."""
MENDED = 0.03
"""The share of that miss which may remain: less than what would call for another solve."""
RESTORED = 1e-4
"""The residual of a state that a phase starts from."""
SWEEPS = 3
"""Of an affine equation in time. The first guess's terms may be no guide to the solution's."""
RESTORING_STEPS = 8
"""From a trial point. If Newton's method needs more, a shorter step is cheaper."""

# The central path

FRACTION, CAUTIOUS_FRACTION = 0.995, 0.9
"""Of the way to a bound. A regularised step may be undone, so it leaves room to return."""
LOST = 0.04
"""The share of Σ s z that a projected step may turn negative: a few nodes, not a region."""
OVERSHOOT = 0.1
"""The share of its range by which such a step may at first carry a state past its bound."""
TRIED = 16
"""Lengths between the classical one and the longest. All are tried in one pass over the nodes."""
CENTRAL, OFF_CENTRE = 0.3, 1e8
"""s z stays within these multiples of μ m. Only the lower one can jam a step."""
REOPEN = 0.3
"""No slack stays below this share of its violation, or the step to mend that would be blocked."""
LEEWAY, CONVEX_LEEWAY = 0.1, 0.3
"""The share of ``feasibility`` by which a step may miss a bound. It caps a barrier's stiffness,
which multigrid needs. With more, a nonlinear problem's new multipliers would grow too slowly."""
SECOND_ORDER = 3.0
"""Mehrotra's term may change an s z by this many times itself; a few nodes would ask for more."""
FASTEST = 0.05
"""μ falls by this factor at most: no more than the corrector's accuracy can follow."""
CLEAR_WAY, FASTEST_IF_CLEAR = 0.5, 0.005
"""Or by this one, if the predictor goes that far before it meets any bound."""
UNKNOWN_WAY = 10.0
"""μ stays above its problem's error. In a nonconvex one, a control has so many reaches to go."""
HOLD = 0.2
"""Wächter and Biegler's κ_μ, the fastest fall of μ after a step that was regularised or cut."""
WHOLE = 0.9
"""A step of this length counts as not cut."""
DAMPING = 0.1
"""Their κ_d, in units of μ over the reach: a barrier would push a control off on its open side."""
NEARLY = 1e3
"""Within this many tolerances, it is worth a try to put the active controls on their bounds."""

# Entering the path

COLD, WARM, WARM_AND_WIDE = 1e-1, 1e-2, 5e-2
"""The first μ over the work. A finer mesh's active sets differ, so even a warm one is large."""
INSIDE = 0.25
"""A cold control starts this share of its size inside its bounds."""
NEAR_BOUND = 0.01
"""A nonlinear problem's moves only if it is this near to one, since it picks the optimum."""
NEAR_LIMIT = 0.03
"""And a constraint's first slack is its own gap, but at least this share of its reach."""
LOOSE, FIRM = 1e-3, 1e3
"""The costs of the step that sizes the control and of the one that holds it, over the curvature."""
GENEROUS = 100.0
"""A control's size over the least that could mend a violation. One too small costs more steps."""

# Restoration, and the proof of infeasibility

PATIENCE, JAMMED = 20, 8
"""A stall: so many steps without a new low; or so many short ones that mend no violation."""
PROGRESS = 0.9
"""A measure that stays above this share of its earlier value has not fallen."""
DIVERGING = 1e3
"""Where no control keeps the bounds, μ grows with the multipliers. This factor shows it."""
ELASTIC = 30.0
"""If they price the violation at this many times the work, the objective no longer matters."""
COMPATIBLE = 0.3
"""If the first linearisation can mend less of the violation, restoration comes first."""
ENOUGH = 0.01
"""It hands back at this share of the reach, and each further time at this share of that."""
GROWTH, STAGES = 1e4, 5
"""Of its penalty. The interior-point method needs no small strides, and 1e20 is beyond rounding."""
STATE_REACH, CONTROL_REACH = 1e2, 1e4
"""In the proof, an unknown without a bound is granted this many times the size that it has."""
FARTHER = 1e5
"""And this many times more in the test of the growth."""
STATIONARY = 1e6
"""A nonlinear problem's violation counts as least only if its slope is this much smaller still."""

# Semismooth Newton

ROUGH = 1e-2
"""The residual to which a stage is solved if it is not the last."""
GAMMA_GROWTH = 10.0
"""Of γ from stage to stage, and from mesh to mesh: Newton's method then needs about two steps."""
GAMMA_MARGIN = 4.0
"""Near the end, γ grows by this many times the miss, so that one more stage is enough."""
WARM_VIOLATION = 1e-2
"""The first γ lets a given multiplier press the state by this share of its range."""
STIFF = 1e6
"""Without a path, γ is this many times the one that resists as much as the objective does."""
HASTY, PATIENT = 6, 10
"""The steps without a new low that show a cycle, if another method stands by or if none does."""
CUT_OFF = {False: 2.5, True: 12.0}
"""The steps that line searches may cut off in one stage, by whether the method is patient."""
RISES = 4
"""Whole steps converge although the residual rises this often. Then they are searched."""
STUCK = 0.8
"""A violation that a larger γ changes by less than this factor may be the least there is."""
PROXIMAL = {"warm": 1e-6, "cold": 1e-2, "stalled": 1e-3}
"""The first proximal term over the curvature: the better the guess, the less it must hold."""

# The reduced-space method

BASIS, ROUGH_BASIS = 1e-5, 1e-3
"""The error of the reduced model; and the same where the equation changes from step to step."""
PRICE, DEARER, PRICES = 1e3, 1e4, 4
"""What the largest violation costs at first, over the work; its growth; and how often it grows."""
AMPLE = 1e6
"""The first radius of a convex quadratic problem, in reaches. It only keeps a step finite."""
MEMORY = 3
"""A step must lower the largest merit of so many iterates, which lets Newton's steps pass."""
FINER = 1e-2
"""The quadratic programmes are solved to this share of the tolerance."""

# Nested grids

COARSE_TOLERANCE, COARSE_STEPS = 1e-3, 80
"""A coarse optimum is only a guess: no better than its mesh, and not worth any price."""

# Saddles

LANCZOS_STEPS, LANCZOS_TOLERANCE = 10, 1e-5
"""Negative curvature is smooth and stands apart from the rest, so that few solves find it."""
HELD = 1e-6
"""The largest multiplier would move a state at its bound by this share of its range."""
HARMLESS, GLANCE = 0.05, 0.1
"""A first solve with the second tolerance ends the search, if it shrinks a field to the first."""
CLEAR = 1e-3
"""An eigenvalue this near 1 belongs to a flat valley, within the search's error."""
STRIDE = 0.3
"""Off a saddle, of the state's range or the control's size. From nearer, Newton could lead back."""
SHALLOW = 0.1
"""μ as a share of what is to be gained or kept. A larger one would fill the valley in."""
