"""The fitted surface, by variable and by pair."""

import itertools
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from skopt_async.analysis._model import RunModel, surrogate
from skopt_async.plots._common import (
    COLOURS,
    PLAIN,
    add_legend,
    labels,
    outcome,
    pyplot,
    state_quality,
    tick_labels,
)
from skopt_async.space import Categorical
from skopt_async.space._transforms import transform_of
from skopt_async.space._variables import Variable

USUAL_SHOWN, MAX_SHOWN = 6, 12  # variables; the panels number about half the square of it
GRID = 48  # values along an axis
MAX_MOVED = 1000  # points times variables that decide which to show: accuracy against time
MAX_TICKS = 12  # choices that are named on an axis
MAX_MARKED = 300  # evaluations of each kind in a panel; more would hide the slice
BANDS = 12  # of colour
FINEST_BAND = 0.01  # of a usual value's height above the best
PANEL_INCHES = 2.3
DEVIATIONS = 2  # on either side of a curve, which is an interval of about 95%
UNCERTAIN = 0.5  # a standard deviation, as a share of that of the slices, that fades a surface
FADED = 0.6
MARKS: dict[str, dict[str, Any]] = {
    "completed": {"s": 9, "color": "0.15", "edgecolors": "white", "linewidths": 0.3},
    "infeasible": {"s": 11, "facecolors": "white", "edgecolors": "0.45", "linewidths": 0.6},
    **{
        name: {"s": 16, "marker": "x", "color": COLOURS[name], "linewidths": 1}
        for name in ("pruned", "timeout", "failed")
    },
    "penalty": {"s": 22, "marker": "+", "color": COLOURS["failed"], "linewidths": 1},
    "best": {"s": 130, "marker": "*", "color": "red", "edgecolors": "white", "linewidths": 0.6},
}


def plot_objective(
    result: Any,
    variables: Sequence[Any] | None = None,
    ax: Any = None,
    *,
    objective: int | None = None,
) -> Any:
    """Plot the model of `analysis.surrogate`, in slices through the best point.

    The diagonal varies one variable and the panels below it two; the others stay at their best.
    A curve has its 95% interval, a surface fades where it is uncertain, and the title says how good
    the model is. Evaluated points are drawn where they fall on those axes, so most lie off the
    slice. Where the expensive constraints are expected to fail, it is hatched. With conditions, the
    slices go through the best point at which all the variables shown exist.

    Parameters
    ----------
    result : result or path-like
        From `minimize`, `Optimizer.result`, `load` or `analysis.surrogate`, or the path of a
        checkpoint.
    variables : list of names or positions, optional
        At most 12. By default all that the best point has and that are not fixed or, of more
        than 6, the 6 along which the surface changes most.
    ax : matplotlib.axes.Axes, optional
        Draw only one panel, here: the curve of one variable, or the surface of two.
    objective : int, optional
        Which of several objectives, counted from 0. The slices go through its own best point.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (k, k)
        For k variables; those above the diagonal are hidden. Or `ax`, if it was given.
    """
    model = surrogate(result, objective=objective)
    slices = _Slices(model, variables)
    shown = slices.shown
    if ax is not None:
        if len(shown) > 2:
            raise ValueError(f"ax holds one panel, so name 1 or 2 variables; got {len(shown)}.")
        if len(shown) == 1:
            slices.draw_curve(ax, *shown)
        else:
            slices.add_colour_bar(ax, slices.draw_surface(ax, *shown))
        state_quality(ax.set_title, model)
        return ax
    size = max(PANEL_INCHES * len(shown), 4.5)
    figure, axes = pyplot().subplots(
        len(shown), len(shown), figsize=(size + 1, size), squeeze=False, layout="constrained"
    )
    colours = None
    for (row, up), (column, across) in itertools.product(enumerate(shown), repeat=2):
        panel = axes[row, column]
        if column > row:
            panel.set_visible(False)
        elif column == row:
            slices.draw_curve(panel, across)
        else:
            colours = slices.draw_surface(panel, across, up)
            if column:
                panel.set_ylabel("")
                panel.tick_params(which="both", labelleft=False)
        if row < len(shown) - 1:
            panel.set_xlabel("")
            panel.tick_params(which="both", labelbottom=False)
    if colours is not None:
        slices.add_colour_bar(axes[-1, -1], colours)
    owner, corner = figure if len(shown) > 1 else axes[0, 0], axes[0, -1].transAxes
    place = {"loc": "upper right", "bbox_to_anchor": (0, 0, 1, 1), "bbox_transform": corner}
    add_legend(owner, [*slices.handles.values()], [*slices.handles], fontsize="small", **place)
    state_quality(figure.suptitle, model)
    return axes


class _Slices:
    """Draws panels. A variable is its position; its axis is in its numbers."""

    def __init__(self, model: RunModel, variables: Any) -> None:
        self.model, self.sign, self.names = model, model.sign, model.names
        self.encoding, self.points, self.y = model.encoding, model.points, model.y
        self.labels = labels(self.names, 24)
        outcomes = np.array([outcome(model.history, each) for each in model.history], object)
        outcomes[np.isnan(self.y) & np.isin(outcomes, ["completed", "infeasible"])] = "penalty"
        self.active = self.encoding.conditions.active(self.points)
        named = [] if variables is None else self._find(variables)
        valued = np.flatnonzero(np.isfinite(self.y) & self.active[:, named].all(axis=1))
        if not len(valued):
            raise ValueError(
                f"No completed evaluation has all of {reprlib.repr(variables)}; name variables "
                "that exist together."
            )
        best = model.best(valued)
        self.centre = self.points[best]
        self.shown = named or self._most_varied(self.active[best])
        self.groups = {name: np.flatnonzero(outcomes == name) for name in MARKS} | {"best": [best]}
        self.handles: dict[str, Any] = {}
        values = model.values(self.encoding.from_unit(self._scattered()))
        width = model.fitted.standard.width
        self.spread = width * np.std(values / width)
        levels = _levels(self.sign * values, np.nanmin(self.sign * self.y))
        self.levels = np.sort(self.sign * levels)

    def _most_varied(self, active: np.ndarray) -> list[int]:
        """Return the variables to show by default, in their order."""
        count = np.clip(MAX_MOVED // self.encoding.dim, 2, GRID)
        points = self.points[np.linspace(0, len(self.points) - 1, count).astype(int)]
        ends = [
            self.encoding.from_unit(np.full(self.encoding.dim, u)) for u in (0.05, 0.35, 0.65, 0.95)
        ]

        def change(index: int) -> float:
            moved = np.tile(points, (len(ends), 1))
            moved[:, index] = np.repeat([end[index] for end in ends], len(points))
            return float(np.ptp(self.model.values(moved).reshape(len(ends), -1), axis=0).mean())

        free = self.encoding.free
        return sorted(sorted(free[active[free]].tolist(), key=change)[-USUAL_SHOWN:])

    def _find(self, variables: Any) -> list[int]:
        """Return the positions of the variables that the user named."""
        free = self.encoding.free.tolist()
        by_key = {index: index for index in free} | {self.names[index]: index for index in free}
        keys = [variables] if isinstance(variables, str | int) else list(variables)
        shown = [by_key.get(key) for key in keys]
        if None in shown or len(set(shown)) < len(shown) or not 0 < len(shown) <= MAX_SHOWN:
            raise ValueError(
                f"variables must name 1 to {MAX_SHOWN} different variables that are not fixed, "
                f"from {reprlib.repr([self.names[index] for index in free])}; "
                f"got {reprlib.repr(variables)}."
            )
        return [by_key[key] for key in keys]

    def draw_curve(self, ax: Any, across: int) -> None:
        """Draw the slice along one variable."""
        variable, points = self.encoding.variables[across], self._through_best(across)
        curve, x = self.model.values(points), points[:, across]
        style = {"marker": "_", "markersize": 22, "markeredgewidth": 2, "linestyle": "none"}
        (self.handles["fitted slice"],) = ax.plot(
            x,
            curve,
            color=COLOURS["completed"],
            zorder=3,
            **(style if _is_choice(variable) else {}),
        )
        broken = np.repeat(self.model.violation(points) > 0, 2)
        if broken.any():
            sides = np.repeat(_edges(variable, x), 2)[1:-1]
            along = ax.get_xaxis_transform()
            self.handles["expected infeasible"] = ax.fill_between(
                sides, 0, 1, broken, transform=along, fc="none", ec="0.7", lw=0, hatch="///"
            )
        for name, these in self._groups(across):
            where: dict[str, Any] = {"y": self.y[these]}
            if np.isnan(self.y[these]).all():
                where = {"y": np.full(len(these), 0.97), "transform": ax.get_xaxis_transform()}
            zorder = 4 if name == "best" else 2
            at = self.points[these, across]
            self.handles[name] = ax.scatter(at, **where, **MARKS[name], zorder=zorder)
        ends = self.model.fitted.interval(self.model.unit(points), DEVIATIONS)
        shade = {"color": COLOURS["completed"], "alpha": 0.25, "zorder": 2.5}
        self.handles["95% interval"] = (
            ax.vlines(x, *ends, linewidth=min(14, 80 / len(x)), **shade)
            if _is_choice(variable)
            else ax.fill_between(x, *ends, linewidth=0, **shade)
        )
        y, fitted = self.sign * self.y, self.sign * curve  # leave out the worst fifth of the points
        best, worst = min(fitted.min(), np.nanmin(y)), max(fitted.max(), np.nanquantile(y, 0.8))
        low, high = sorted([self.sign * best, self.sign * worst])
        if high - low > 1e-9 * abs(high):
            ax.set_ylim(low - (high - low) / 12, high + (high - low) / 6)
        self._format_axis(ax, "x", across)
        ax.set_ylabel("Value")

    def draw_surface(self, ax: Any, across: int, up: int) -> Any:
        """Draw the slice along two variables, and return its colours."""
        from matplotlib import colormaps
        from matplotlib.colors import BoundaryNorm
        from matplotlib.patches import Patch

        variables = self.encoding.variables[across], self.encoding.variables[up]
        x, y = map(_grid, variables)
        points = np.tile(self.centre, (len(y) * len(x), 1))
        points[:, across], points[:, up] = np.tile(x, len(y)), np.repeat(y, len(x))
        std = self.model.fitted.std(self.model.unit(points))
        fields = np.array([self.model.values(points), self.model.violation(points), std])
        fields = fields.reshape(3, len(y), len(x))
        for axis, variable in enumerate(variables):
            # The cells are flat, since there is nothing between two values.
            if 0 < transform_of(variable).levels <= GRID:
                sides = np.repeat(_edges(variable, (x, y)[axis]), 2)[1:-1]
                x, y = (sides, y) if axis == 0 else (x, sides)
                fields = np.repeat(fields, 2, 2 - axis)
        values, violation, std = fields
        shades = colormaps["viridis_r" if self.sign > 0 else "viridis"]
        norm = BoundaryNorm(self.levels, shades.N, extend="both")
        colours = ax.contourf(x, y, values, self.levels, cmap=shades, norm=norm, extend="both")
        if std.max() > UNCERTAIN * self.spread > 0:
            levels = [UNCERTAIN * self.spread, 2 * std.max()]
            ax.contourf(x, y, std, levels, colors="white", alpha=FADED)
            self.handles["faded: uncertain"] = Patch(color=shades(0.5), alpha=1 - FADED)
        if (violation > 0).any():
            levels = [0, 2 * violation.max()]
            ax.contourf(x, y, violation, levels, colors="none", hatches=["///"])
        for name, these in self._groups(across, up):
            ax.scatter(
                self.points[these, across],
                self.points[these, up],
                **MARKS[name],
                clip_on=False,
            )
        self._format_axis(ax, "x", across)
        self._format_axis(ax, "y", up)
        return colours

    def add_colour_bar(self, ax: Any, colours: Any) -> None:
        """Explain the colours, beside a panel."""
        beside = ax.inset_axes((1.05, 0, 0.06, 1))
        ax.figure.colorbar(colours, cax=beside, label="Fitted value", format="%.4g")

    def _groups(self, *shown: int) -> list[tuple[str, Any]]:
        """List evaluations of each kind at which these variables exist."""
        exist = np.all(self.active[:, list(shown)], axis=1)
        groups = ((name, [i for i in these if exist[i]]) for name, these in self.groups.items())
        return [(name, these[:: -(-len(these) // MAX_MARKED)]) for name, these in groups if these]

    def _through_best(self, index: int) -> np.ndarray:
        grid = _grid(self.encoding.variables[index])
        if not self.encoding.transforms[index].levels:
            grid = np.union1d(grid, self.centre[[index]])
        points = np.tile(self.centre, (len(grid), 1))
        points[:, index] = grid
        return points

    def _scattered(self) -> np.ndarray:
        """Return unit points as the panels show them: the best, with two coordinates changed."""
        rng, centre = np.random.default_rng(0), self.encoding.to_unit(self.centre)
        U = np.tile(centre, (1000, 1))
        changed = rng.random(U.shape).argsort(axis=1) < 2
        return np.where(changed, rng.random(U.shape), U)

    def _format_axis(self, ax: Any, which: str, index: int) -> None:
        """Give one axis the name, scale, ends and ticks of a variable."""
        variable, axis = self.encoding.variables[index], getattr(ax, f"{which}axis")
        levels = self.encoding.transforms[index].levels
        axis.set_label_text(self.labels[index], **PLAIN)
        if getattr(variable, "log", False):
            ax.set(**{f"{which}scale": "log"})
            axis.set_minor_formatter("")
            if variable.high < 100 * variable.low:  # there may be no two powers of ten to read
                axis.set_ticks(_log_ticks(variable.low, variable.high))
                axis.set_major_formatter("{x:g}")
        elif isinstance(variable, Categorical):
            ticks = range(0, levels, -(-levels // MAX_TICKS))
            slant = {"rotation": 30, "ha": "right"} if which == "x" else {}
            names = tick_labels(ax, variable.choices, 18)
            axis.set_ticks(ticks, [names[i] for i in ticks], **PLAIN, **slant)
        else:
            axis.get_major_locator().set_params(nbins=4, integer=levels > 0)
        ends = variable.low, variable.high
        if 0 < levels <= GRID:
            ends = tuple(_edges(variable, transform_of(variable).grid())[[0, -1]])
        ax.set(**{f"{which}lim": ends})


def _levels(values: np.ndarray, best: float) -> np.ndarray:
    """Return the edges of the bands of colour, which are narrower among the low values."""
    heights = np.quantile(np.maximum(values - best, 0), np.linspace(0, 1, BANDS + 1) ** 1.5)
    if step := FINEST_BAND * (heights[-BANDS // 3] or heights[-1]):
        heights = step * (np.round(heights / step) + 0.5)  # so that no edge parts equal values
    levels = np.unique(best + heights)
    return levels if len(levels) > 1 else best + np.array([-1, 1]) * (abs(best) / 10 or 1)


def _log_ticks(low: float, high: float) -> list[float]:
    """Return a few round numbers, evenly spread on a log scale."""
    digits = 1 + max(0, int(np.ceil(np.log10(0.7 * high / (high - low)))))
    return sorted({float(f"{x:.{digits}g}") for x in np.geomspace(low, high, 9)[1::2]})


def _is_choice(variable: Variable) -> bool:
    return isinstance(variable, Categorical)


def _grid(variable: Variable) -> np.ndarray:
    if 0 < transform_of(variable).levels <= GRID or _is_choice(variable):
        return transform_of(variable).grid()
    return np.unique(transform_of(variable).from_unit(np.linspace(0, 1, GRID)))


def _edges(variable: Variable, grid: np.ndarray) -> np.ndarray:
    """Return the sides of the cells round the values of a grid."""
    middles = grid[:-1] + np.diff(grid) / 2
    first = max(
        2 * grid[0] - middles[0], grid[0] / 2 if getattr(variable, "log", False) else -np.inf
    )
    return np.r_[first, middles, 2 * grid[-1] - middles[-1]]
