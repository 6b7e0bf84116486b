"""Every tuned number of the default method, grouped by step.

Read a number as ``settings.NAME`` where it is used, so that a benchmark can patch it. A name that
ends in ``_NOISY`` replaces the one above it when values are noisy. Guards against rounding and
overflow are not tuned, and stay beside their code.

Units
-----
d       the number of variables that a step moves
round   d + 2 trials: a simplex, and one to spare
window  the number of trials over which a search's progress is judged
length  is measured in the unit cube; one given "per root of d" is multiplied by ``sqrt(d)``
"""

# Sharing the budget. A weight is relative to 1, that of a leader which is making progress.

# The power by which a weight falls once a step has stalled. Larger drops the step more abruptly.
FADING_POWER = 4
# Evaluations per variable to plan for when no budget is left. Larger plans longer restarts.
HORIZON_PER_VARIABLE = 40
# Rounds kept at the end for polishing the leader. Larger gives more digits and fewer restarts.
POLISH_ROUNDS = 5
# The same for a leader that models residuals. Larger gives more digits and fewer restarts.
POLISH_ROUNDS_ON_RESIDUALS = 2
# Further evaluations per worker kept for polishing. Larger starts the polish earlier.
POLISH_PER_WORKER = 2
# The most of the budget that polishing may keep. Larger lets a short run polish for longer.
MAX_POLISH_SHARE = 0.2
# Added to a step's weight, to order steps that weigh nothing. Larger puts the step earlier.
TIE_BREAK = 1e-15
# The same for the restarts. Larger puts them earlier.
RESTART_TIE_BREAK = 1e-9
# The same for the leader. Larger puts it earlier.
LEADER_TIE_BREAK = 1e-12
# The same for the coordinate search on idle variables. Larger puts it earlier.
IDLE_TIE_BREAK = 1e-18

# Design

# The fewest points that a design asks for. Larger delays the first model in few variables.
MIN_DESIGN_SIZE = 4
# The design gets at most one of so many parts of the budget. Larger shortens it in short runs.
DESIGN_BUDGET_PARTS = 3
# The share of each real variable's range that the design covers. Larger goes nearer the faces.
DESIGN_WIDTH = 0.8

# Leader

# The weight of a leader that has stalled. Larger keeps refining it for longer.
STALLED_LEADER_WEIGHT = 0.002
# The leader's weight in the final polish. Larger leaves less of the end to other steps.
POLISH_WEIGHT = 5.0

# Trust region: progress

# Trials in a window beyond one per variable. Larger waits longer before calling a search stalled.
WINDOW_EXTRA = 4
# The window grows by one trial for so many workers. Larger is less patient with many workers.
WORKERS_PER_WINDOW_TRIAL = 2
# The least shift of the centre that counts as a move, per root of d. Larger stalls sooner.
MIN_MOVE = 1e-3
# The radius below which a search has converged. Larger stops with fewer digits.
CONVERGED_RADIUS = 1e-9
# The relative gain below which a search has converged. Larger stops with fewer digits.
CONVERGED_GAIN = 1e-13
# Windows over which that gain is measured. Larger waits longer before calling it converged.
CONVERGED_WINDOWS = 4
# Windows for which a recent gain is expected to go on. Larger keeps lagging restarts alive.
CATCH_UP_WINDOWS = 5.0
# A violation that shrinks to this share in a window is still falling. Larger is more patient.
FALLING_VIOLATION = 0.9
# Points this near the centre show the basin's curvature, per root of d. Larger judges sooner.
BASIN_NEAR_DISTANCE = 0.03
# How many such points are needed, per variable. Larger judges the basin later and more surely.
BASIN_NEAR_PER_VARIABLE = 2
# The most that a wide basin's curvature exceeds the function's at large. Larger evolves less often.
WIDE_BASIN_CURVATURE = 25.0

# Trust region: the points and constraints in the model

# Points modelled beyond twice the terms of a quadratic. Larger is smoother and dearer.
LOCAL_EXTRA_POINTS = 10
# The least that the model has room for. Larger reaches farther in few variables.
LOCAL_MIN_POINTS = 20
# The same under noise. Larger averages more, at more cost.
LOCAL_MIN_POINTS_NOISY = 200
# The same with discrete variables. Larger spans more of their values, at more cost.
LOCAL_MIN_POINTS_DISCRETE = 60
# The cap on the points modelled. Larger is more accurate in many variables, and dearer.
LOCAL_MAX_POINTS = 280
# The cap per feature, where that comes to more. Larger is more accurate, and dearer.
LOCAL_MAX_POINTS_PER_FEATURE = 2.5
# The cap in any number of variables. Larger makes the slowest proposals slower.
LOCAL_MAX_POINTS_EVER = 1100
# The farthest point modelled, in radii. Larger informs the metric, but blurs the local detail.
LOCAL_MAX_DISTANCE = 30.0
# The nearest pending points that a proposal avoids. Larger spreads many workers better, at a cost.
MAX_PENDING_POINTS = 32
# Expensive constraints modelled, the nearest to binding first. Larger misses fewer, at a cost.
MAX_MODELLED_CONSTRAINTS = 20
# How far from binding a modelled constraint may be, in its own range. Larger models more of them.
CONSTRAINT_REACH = 3.0
# Points per likelihood step of a first fit. Larger takes fewer steps, and overfits less.
FIRST_FIT_POINTS_PER_STEP = 4
# The most steps of a first fit. Larger fits old points more closely, and may overfit.
FIRST_FIT_MAX_STEPS = 20
# The cap on those steps times the cube of the features. Larger allows a slower first fit.
FIRST_FIT_MAX_WORK = 3e8

# Trust region: the length of a step

# The radius reaches so many of the nearest points per variable. Larger takes longer steps.
RADIUS_POINTS_PER_VARIABLE = 3
# It reaches so many further points. Larger takes longer steps in few variables.
RADIUS_EXTRA_POINTS = 2
# Under noise it reaches this share of the model's size instead. Larger takes longer steps.
RADIUS_SHARE_NOISY = 0.5
# The greatest radius, per root of d. Larger trusts the local model farther out.
LOCAL_MAX_RADIUS = 0.25
# From a guess, the steps without a gain per variable that shrink the radius. Larger shrinks later.
FAILURES_PER_VARIABLE = 0.7
# The typical factor on the standard deviation in few variables. Larger explores more.
EXPLORATION_IN_FEW = 1.2
# The same in many variables. Larger explores more.
EXPLORATION_IN_MANY = 2.7
# Up to so many variables are few. Larger starts to raise the factor later.
FEW_VARIABLES = 10
# From so many on they are many. Larger raises the factor more slowly.
MANY_VARIABLES = 20
# How far the factor's logarithm is drawn from the typical one. Larger varies the steps more.
EXPLORATION_RANGE = 0.45
# The deviation of the first points in a new subspace. Larger spreads them farther.
SUBSPACE_DESIGN_SPREAD = 0.15
# Draws for each such point, of which the loneliest is taken. Larger spreads them more evenly.
SUBSPACE_DESIGN_DRAWS = 5

# Trust region: candidates and the subproblem

# Points from which the subproblem's start is picked. Larger starts better, at more cost.
SCATTERED_CANDIDATES = 30
# Decades of distance below the radius that they cover. Larger tries finer steps.
SCATTER_DECADES = 1.5
# With discrete variables, the jumps of each kind that are ranked. Larger misses fewer, at a cost.
JUMP_CANDIDATES = 60
# With discrete variables, the uniform points that are ranked. Larger leaves the region more often.
UNIFORM_CANDIDATES = 30
# The deviation of a jump. Larger moves integers farther.
JUMP_SIZE = 0.2
# The share of the variables that each kind of jump moves; 0 moves one. Larger moves more at once.
JUMP_SHARES = (0, 0.3)
# Shares of the way back from a solution, in case it is ruled out. Larger retreats farther.
RETREATS = (0.01, 0.3, 0.6, 0.85)
# The solver's iterations. Larger maximizes the acquisition more closely, at more cost.
SOLVER_ITERATIONS = 10
# The same under constraints. Larger hits their edge more closely, at more cost.
SOLVER_ITERATIONS_CONSTRAINED = 30
# The change of the acquisition at which the solver stops. Larger is quicker and rougher.
SOLVER_TOLERANCE = 2e-2
# The same under constraints. Larger is quicker and rougher.
SOLVER_TOLERANCE_CONSTRAINED = 1e-6
# The solver's longest first step, in radii. Larger gets there sooner, but may overshoot.
SOLVER_FIRST_STEP = 0.15
# The same under constraints. Larger gets there sooner, but may overshoot.
SOLVER_FIRST_STEP_CONSTRAINED = 30.0

# Trust region: learned scales

# Points per variable beyond which scales are learned. Larger starts later, on more evidence.
BEND_POINTS_PER_VARIABLE = 2
# log(high / low) of the steepest scale. Larger allows steeper ones.
MAX_BEND = 7.0
# The most that a bend changes in one proposal. Larger learns faster, and follows chance more.
MAX_BEND_STEP = 0.3
# The share of a Newton step that a bend takes. Larger learns faster, and follows chance more.
BEND_RATE = 0.3
# The pull towards the user's scale. Larger bends less.
BEND_PRIOR = 0.3
# The least bend worth having. Larger leaves more scales straight.
MIN_BEND = 0.5
# Standard errors by which a bend must exceed that. Larger leaves more scales straight.
BEND_STANDARD_ERRORS = 1.5

# Newton steps: the radius. The ratio is a step's gain over its predicted gain.

# The first radius, per root of d. Larger takes bolder first steps.
NEWTON_FIRST_RADIUS = 0.07
# The greatest radius, per root of d. Larger allows longer steps on a model that proves right.
NEWTON_MAX_RADIUS = 0.5
# A step with a ratio below this is poor. Larger shrinks the radius more often.
POOR_RATIO = 0.1
# A step with a ratio above this is good. Larger grows the radius less often.
GOOD_RATIO = 0.7
# A good step with a ratio this near 1 is exact. Larger grows the radius fast more often.
EXACT_RATIO_ERROR = 0.2
# The radius is divided by this after a poor, short or stationary step. Larger shrinks it faster.
RADIUS_SHRINK = 2
# The most that it is divided by after a poor step. Larger lets it fall to a shorter step's length.
RADIUS_MAX_SHRINK = 10
# A step is short if the radius is so many times its length. Larger shrinks the radius less often.
RADIUS_PER_SHORT_STEP = 10
# The share of the radius kept after a step that is neither poor nor good. Larger shrinks it less.
RADIUS_KEPT = 0.7
# The radius after a good step, in lengths of the step. Larger grows it faster.
RADIUS_GROWTH = 2
# The same after an exact step. Larger grows it faster.
RADIUS_GROWTH_EXACT = 4
# The least radius after the centre moves, as a share of the move. Larger reopens it more.
RADIUS_PER_MOVE = 0.5
# A step so many times the longest allowed is out of date. Larger lets older steps set the radius.
STALE_STEP_FACTOR = 1.1
# Multiples of the radius, tried in turn while the step before is pending. Larger steps farther.
RADIUS_FACTORS = (1.0, 0.4, 2.5, 0.15)

# Newton steps: progress, probes and the solver

# A fall of the value by this share is progress, however short the step. Larger stalls sooner.
NEWTON_PROGRESS = 0.03
# A step this near a pending point, in its own lengths, is crowded. Larger spreads workers more.
CROWDED_DISTANCE = 0.1
# Directions drawn per variable, of which one is probed. Larger picks better probes, at a cost.
PROBE_DIRECTIONS_PER_VARIABLE = 10
# The cap on those directions. Larger picks better probes in many variables, at a cost.
MAX_PROBE_DIRECTIONS = 300
# Pending rounds at which a Newton search is busy. Larger gives it more of the workers.
BUSY_ROUNDS = 2
# With discrete variables, the share of steps left to the value's model. Larger tries more values.
DISCRETE_STEP_SHARE = 0.3
# Iterations on the model for one step. Larger minimizes it more closely, at more cost.
NEWTON_ITERATIONS = 6
# They stop at this share of the gain, or of what is left. Larger is quicker and rougher.
NEWTON_TOLERANCE = 1e-3
# Shares of an iteration's step, of which the best is taken. Larger backtracks less far.
NEWTON_BACKTRACKS = (1, 0.5, 0.2, 0.05, 0.01)
# The longest step accepted as reaching the radius, in radii. Larger is quicker and rougher.
NEWTON_OVERSHOOT = 1.02
# The most iterations spent on reaching the radius. Larger overshoots less in hard cases.
NEWTON_SHIFT_ITERATIONS = 30
# The share of the radius left to free variables when others are at a face. Larger moves them more.
NEWTON_MIN_ROOM = 0.01

# Newton steps on residuals

# The step along each axis that gives the first Jacobian. Larger is less local, and less noisy.
FIRST_PROBE_LENGTH = 0.1
# Points modelled per feature. Larger sees second derivatives better, at more cost.
RESIDUAL_POINTS_PER_FEATURE = 5
# The cap on those points. Larger is more accurate in many variables, and dearer.
RESIDUAL_MAX_POINTS = 300
# Under noise, the points modelled in place of both. Larger averages more, at more cost.
RESIDUAL_POINTS_NOISY = 200
# The fewest points per feature, whatever the cap. Larger is dearer in very many variables.
RESIDUAL_MIN_POINTS_PER_FEATURE = 2
# Points modelled beyond these counts. Larger reaches farther in few variables.
RESIDUAL_EXTRA_POINTS = 2
# Poor steps in a row before a probe mends the model's geometry. Larger probes less often.
POOR_STEPS_PER_PROBE = 2
# Under noise one step in so many is a probe as well. Larger probes less often.
STEPS_PER_PROBE_NOISY = 2
# The likeliest discrete jumps for which the rest is solved. Larger misses fewer, at a cost.
SOLVED_JUMPS = 2
# The advantage is a running mean of log(error of the value's model / error of the residuals').
# This is its first value. Larger trusts the residuals for longer at the start.
FIRST_ADVANTAGE = 1.0
# The advantage below which residuals are not followed. Larger gives them up sooner. It is negative
# because their model is judged at its own minimum, where it errs most.
MIN_ADVANTAGE = -0.7
# The cap on one trial's term of that mean. Larger lets single trials decide.
MAX_ADVANTAGE_TERM = 2.0
# Trials that the mean remembers. Larger is steadier and slower.
ADVANTAGE_MEMORY = 15

# Newton steps on gradients

# Trials in a window, in any number of variables. Larger waits longer before calling it stalled.
GRADIENT_WINDOW = 5
# Gauss-Newton steps go on while a sum of squares falls by this share (Fletcher and Xu 1987).
# Larger turns to secant updates sooner.
GAUSS_NEWTON_FALL = 0.2
# A step below this share of the radius was not cut short by it. Larger ends restarts sooner.
FULL_STEP_SHARE = 0.5
# Times the gain of such a full step may still be to come. Larger keeps lagging restarts alive.
MAX_GAIN_AHEAD = 30
# The step from a stationary point that checks the gradient. Larger is misled more by curvature.
STATIONARY_CHECK_LENGTH = 1e-3
# The share of a Newton step taken to settle a doubt. Larger is misled more by curvature.
DOUBT_CHECK_SHARE = 0.1
# Over a step this short the slope should change steadily. Larger lets longer steps disagree.
STEADY_SLOPE_LENGTH = 0.02
# The relative mismatch allowed between a change of value and the slopes. Larger forgives more.
GRADIENT_MISMATCH = 0.2
# Two ratios of slope to change this alike, relatively, show a wrong factor. Larger forgives less.
STEADY_RATIO_MISMATCH = 0.05
# Disagreements, net of agreements, at which gradients are given up. Larger follows them longer.
MAX_DISAGREEMENTS = 4

# Coordinate search

# Its weight while it gains. Larger favours separable functions.
COORDINATE_WEIGHT = 3.0
# Its weight on idle variables, once the leader has stalled. Larger spends more on their digits.
IDLE_WEIGHT = 0.04
# A gain above the leader's usual one keeps this share of the stall count. Larger rewards it less.
COORDINATE_STALL_KEPT = 0.5
# Such a gain then takes so many trials off the count. Larger rewards it more.
COORDINATE_STALL_REFUND = 1
# Windows of stall that the leader keeps after a coordinate gain. Larger follows such gains up less.
LEADER_STALL_WINDOWS = 2
# How far a variable may move before its profile is dropped. Larger keeps staler profiles.
PROFILE_MAX_DRIFT = 0.05
# The least gain that a parabola must predict, in typical rises. Larger refines fewer dips.
PARABOLA_MIN_GAIN = 0.01
# The gain that splitting an interval aims at, in typical rises. Larger explores more.
SPLIT_GOAL = 0.05
# The height assumed at the unknown ends of a line, against what is known. Larger tries them less.
LINE_END_HEIGHT = 0.7
# Axes tried for one proposal. Larger finds an untried point more often, at more cost.
COORDINATE_MAX_AXES = 5
# Splits tried on each axis. Larger finds an untried point more often, at more cost.
COORDINATE_MAX_SPLITS = 6
# Values of a choice tried on each axis. Larger finds an untried point more often, at more cost.
COORDINATE_MAX_VALUES = 20
# The share of a gradient's change that may fall on held variables. Larger calls more separable.
SEPARABLE_INTERACTION = 0.1
# What a trial adds to the stall count if gradients show it separable. Larger gives up sooner.
SEPARABLE_STALL = 0.5
# What it adds per variable if they show interaction. Larger gives up sooner.
INTERACTING_STALL_PER_VARIABLE = 2

# Screening

# The fewest variables that are screened. Larger leaves more problems to the model's metric.
SCREENING_MIN_VARIABLES = 15
# The range of a move, as shares of a variable's range. Larger shows effects better, farther out.
SCREENING_MOVES = (0.3, 0.5)
# An effect below this share of one that matters is none. Larger holds more variables.
IDLE_EFFECT = 0.02
# A group with so many times the usual idle effect is split anyway. Larger splits fewer.
IDLE_OUTLIER = 30.0
# The least share of idle variables worth holding. Larger holds them in fewer problems.
MIN_IDLE_SHARE = 2 / 3
# Rounds on the variables that matter, after which any effect frees the rest. Larger holds longer.
IDLE_HOLD_ROUNDS = 30
# Screening gives up when so many more variables matter than are idle. Larger goes on for longer.
SCREENING_GIVE_UP_LEAD = 3

# Swaps. An option's lag is how far its best value is behind the leader.

# Up to so many values of a variable are each tried. Larger spends more on swaps.
SWAP_MAX_VALUES = 8
# Branches tried below one value of a parent. Larger spends more on swaps.
SWAP_MAX_BRANCHES = 4
# A swap is due once the leader's recent gain is this share of the lag. Larger swaps sooner.
SWAP_GAIN_PER_LAG = 0.3
# The same for the option's own search. Larger begins it sooner.
FOLLOW_UP_GAIN_PER_LAG = 0.1
# The leader's move after which an option is tried again, per root of d. Larger retries less.
SWAP_MAX_DRIFT = 0.15

# Restarts

# Their weight once the leader has stalled. Larger leaves less to the other stalled steps.
RESTART_WEIGHT = 0.04
# Their weight under noise, until the evolution strategy has run. Larger leaves the leader less.
RESTART_WEIGHT_NOISY = 4.0
# One more restart runs for so many workers. Larger runs fewer, each spread over more workers.
WORKERS_PER_RESTART = 6
# A sampler asks for one extra point for so many workers. Larger starts the local search sooner.
WORKERS_PER_EXTRA_SAMPLE = 4
# A sampler is given up after so many times its length with no value. Larger waits longer.
SAMPLER_PATIENCE = 2
# The distance within which a restart is in a known basin, per root of d. Larger ends it sooner.
SAME_BASIN_DISTANCE = 0.05
# The latest basins that restarts are kept out of. Larger repeats fewer, at more cost.
MAX_KNOWN_BASINS = 100
# Uniform draws for one sample, of which a likely success is taken. Larger avoids more failures.
UNIFORM_DRAWS = 16
# Rounds of restarts on residuals before coordinates and evolution. Larger delays those longer.
RESIDUAL_RESTART_ROUNDS = 10
# The latest samples from which a restart on residuals may begin. Larger keeps older ones.
MAX_UNUSED_SAMPLES = 100
# Such a restart adds one sample for so many variables. Larger samples less.
VARIABLES_PER_RESIDUAL_SAMPLE = 2
# It adds so many further samples. Larger picks a better start, later.
EXTRA_RESIDUAL_SAMPLES = 2
# The most variables in which a restart models the whole box. Larger does so in more problems.
GLOBAL_MODEL_MAX_VARIABLES = 3
# The most rounds that it samples. Larger searches the box for longer, with a dearer model.
GLOBAL_MODEL_ROUNDS = 50
# The share of failures at which it is ended. Larger tolerates more failures.
GLOBAL_MODEL_MAX_FAILED = 0.15

# Evolution strategy

# The fewest variables in which it runs on plain values. Larger runs it in fewer problems.
EVOLUTION_MIN_VARIABLES = 3
# The share of the spare budget that it takes. Larger leaves less for later restarts.
EVOLUTION_BUDGET_SHARE = 0.9
# The cap on its length, per d squared. Larger averages for longer.
EVOLUTION_MAX_LENGTH = 10
# The cap in rounds, given gradients. Larger averages for longer.
EVOLUTION_MAX_ROUNDS_ON_GRADIENTS = 10
# It starts this share of the way from the leader to the centre. Larger heeds the leader less.
EVOLUTION_CENTRING = 0.5
# The first deviation of its samples. Larger sees more of the trend, and samples the faces more.
EVOLUTION_FIRST_SPREAD = 0.25
# The fall of log(spread) over a run of the usual length. Larger ends narrower.
EVOLUTION_NARROWING = 3.3
# That usual length, in trials per variable. Larger ends wider.
EVOLUTION_USUAL_LENGTH = 30
# The power of the length by which the fall grows. Larger narrows long runs further.
EVOLUTION_DEEPENING = 0.6
# The power of the share of the run that is done. Larger stays wide for longer.
EVOLUTION_DELAY = 1.3
# Trials that one with a gradient counts as. Larger narrows further when gradients are given.
EVOLUTION_GRADIENT_WORTH = 1.75
# The least spread of an integer, in its steps. Larger keeps integers moving more.
EVOLUTION_MIN_INTEGER_SPREAD = 0.3
# Rounds of recent trials in the population. Larger averages more, and lags more.
EVOLUTION_POPULATION_ROUNDS = 4
# Trials needed before the mean leaves the start. Larger moves later, on more evidence.
EVOLUTION_MIN_POPULATION = 4
# The best share of the population, which makes the mean. Larger averages more, and moves slower.
EVOLUTION_ELITE_SHARE = 0.2
# The fewest trials that make the mean. Larger averages more at first.
EVOLUTION_MIN_ELITE = 2
# Draws of which the model picks one. Larger follows the model more, and averages less.
EVOLUTION_DRAWS = 16
# Trials needed for that model. Larger picks blindly for longer.
EVOLUTION_MIN_POINTS = 6
# The latest trials modelled, per variable. Larger smooths more, at more cost.
EVOLUTION_POINTS_PER_VARIABLE = 15
# The cap on those trials. Larger smooths more in many variables, at more cost.
EVOLUTION_MAX_POINTS = 150
# The power of the model's metric that shapes the spread. Larger trusts it more, ripples and all.
EVOLUTION_SHAPE_POWER = 0.5
# The added pull of that metric towards the plain one. Larger keeps the spread rounder.
EVOLUTION_STIFFNESS = 6.0

# A guess: the scales. A scale is how far off a variable may be, and its response is what changes
# when it alone takes a first step.

# The bounds are tight if half are at most so many scales wide, a scale counting as 1 at least.
# Larger heeds a guess less often.
TIGHT_WIDTH = 25.0
# The same under noise, where the scales cannot be measured. Larger heeds a guess less often.
TIGHT_WIDTH_NOISY = 1e3
# None of them may then be wider than this. Larger lets one vast range into a tight box.
TIGHT_MAX_WIDTH = 1e3
# Within them, fewer rounds than this all go to a descent from a good guess. Larger is more local.
SHORT_BUDGET_ROUNDS = 15
# A first step, in scales. Larger sees more of the trend, and less of a narrow well.
FIRST_STEP = 0.4
# The same on residuals. Larger gives a rougher Jacobian, which noise harms less.
FIRST_STEP_ON_RESIDUALS = 0.02
# The most rounds of such steps. Larger finds scales that are farther off, for more evaluations.
MAX_SCALE_ROUNDS = 5
# The least that a scale is divided by for another step. Larger gets there sooner, or overshoots.
SCALE_SHRINK = 10.0
# The most that it is divided by. Larger trusts a huge response more.
MAX_SCALE_SHRINK = 100.0
# The factor of a scale to whose step nothing responded. Larger steps farther into the unknown.
IDLE_SCALE_GROWTH = 1e3
# A scale that grows by more than this gets another step. Larger trusts a weak response more.
REPEATED_GROWTH = 30.0
# The most that a scale exceeds the move that would explain the misfit. Larger shrinks it less.
SCALE_PER_NEEDED_MOVE = 10.0
# The most that this move exceeds a scale. Larger lengthens the scales of weak variables less.
MAX_NEEDED_MOVE = 30.0
# A start below this may only stand for 0. Larger takes fewer small starts at their word.
SMALL_SCALE = 1e-4
# A value's response of so many times the typical one is too strong. Larger shrinks fewer scales.
STRONG_RESPONSE = 1e4
# One of so many times less is too weak. Larger lengthens fewer scales.
WEAK_RESPONSE = 10.0
# A very weak response is lengthened to this much below the typical one. Larger lengthens it less.
LINEAR_BEYOND = 100.0
# The most that a scale grows to reach the bottom of a parabola. Larger trusts that farther out.
MAX_GROWTH_TO_BOTTOM = 100.0
# Rises to the two sides are alike above this ratio. Larger suspects fewer narrow wells.
SYMMETRY = 0.9
# A shorter step with so many times the response that it should have is still too long. Larger
# shortens fewer.
RESPONSE_EXCESS = 2.0

# A guess: the descent and its check

# The box reaches so many scales to each side. Larger is widened less often, and stalls sooner.
BOX_REACH = 3.0
# It goes on to a bound that is within so many times its reach. Larger takes in more bounds.
BOUND_ATTRACTION = 2.0
# A point within this share of the reach from a face is confined. Larger widens the box sooner.
FACE_MARGIN = 0.1
# The factor of a confined variable's scale. Larger gets far sooner, with a worse scale.
BOX_GROWTH = 3.0
# That factor grows by this each time in a row. Larger gets very far sooner.
BOX_ACCELERATION = 2.0
# The cap on that factor. Larger gives up sooner on a function with no minimum.
MAX_BOX_GROWTH = 1e4
# The first radius, in scales. Larger takes bolder first steps.
FIRST_RADIUS = 0.5
# The least first radius in a widened box, in scales. Larger forgets the last move's length more.
MIN_STEP_AFTER_WIDENING = 1e-3
# A gain below this share of the value, and of its fall, is negligible. Larger leaves fewer digits.
NEGLIGIBLE_GAIN = 1e-9
# The same for a sum of squares. Larger leaves fewer digits.
NEGLIGIBLE_GAIN_ON_RESIDUALS = 1e-10
# So is any gain below this share of the fall. Larger leaves fewer digits where the minimum is 0.
NEGLIGIBLE_FALL = 1e-12
# The same for a sum of squares. Larger leaves fewer digits of an exact fit.
NEGLIGIBLE_FALL_ON_RESIDUALS = 1e-20
# The cap on that gain, since a bad start makes any fall huge. Larger trusts the fall more.
MAX_NEGLIGIBLE_FALL = 1e-10
# So many negligible gains begin another descent. Larger lets a check pass more often.
NEW_GAIN = 100.0
# Rounds without a gain after which a descent is stuck. Larger waits longer.
STUCK_ROUNDS = 6
# A number below this share of its scale needs a finer one. Larger finds new scales more often.
RESOLUTION = 1e-5
# A step of the check, in scales. Larger passes more often, on less local evidence.
CHECK_STEP = 0.01
# A variable has run off after so many of its first scales. Larger takes more plateaus for minima.
RUN_OFF = 10.0
# After so many, an unfinished descent seems to have no end. Larger says so less often.
RUN_OFF_WITHOUT_END = 1e9
# Where no descent ends, the rounds for which the best points must stay. Larger claims success less.
STEADY_ROUNDS = 4
# How far they may move meanwhile, in scales. Larger claims success more often.
STEADY_MOVE = 0.2

# A guess: the wider search

# Rounds in a stage. Larger looks longer in each box.
STAGE_ROUNDS = 8
# The same on residuals. Larger looks longer in each box.
STAGE_ROUNDS_ON_RESIDUALS = 3
# The least growth of the box from stage to stage. Larger gets far sooner, and skips more.
STAGE_GROWTH = 4.0
# Stages that make a fair look elsewhere. Larger ends a run that stops itself later.
STAGES_PER_LOOK = 2
# Its share of the turns while failures hold up the descent. Larger leaves their edge sooner.
FAR_SHARE_AT_FAILURES = 0.8
# Where no descent ends, the share of turns for samples farther out. Larger leaves it fewer.
FAR_SHARE_OF_SAMPLES = 0.1
# Rounds in a box before those begin. Larger takes fewer while the box still moves.
ROUNDS_BEFORE_SAMPLES = 5
