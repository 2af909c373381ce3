"""How the prior variances were chosen, and what each PLD order gained."""

import numpy as np
from matplotlib.axes import Axes

from .._base.types import Floats
from .._result.record import Record
from .figure import BLUE, GREEN, GREY, ORANGE

_ORDER_COLORS = (BLUE, ORANGE, GREEN)


def _color(order: int) -> str:
    return _ORDER_COLORS[order % len(_ORDER_COLORS)]


def _log_lambda(values: Floats, zero_at: float) -> Floats:
    """log10, with λ = 0, which switches an order off, placed at `zero_at`."""
    return np.where(values > 0, np.log10(np.where(values > 0, values, 1)), zero_at)


def _ticks(zero_at: float, highest: float) -> tuple[list[float], list[str]]:
    decades = [decade for decade in range(-40, 80, 4) if zero_at + 2.5 < decade <= highest]
    return [zero_at, *decades], ["off", *map(str, decades)]


def draw_validation(axes: Axes, record: Record, validation: Floats, segment: int) -> None:
    """One segment's scatter in held-out data against λ: the folds' mean and range, for each order."""
    zero_at = float(np.log10(record.lambda_grid[record.lambda_grid > 0].min())) - 1
    grid = _log_lambda(record.lambda_grid, zero_at)
    chosen = _log_lambda(np.asarray(record.lam, float)[segment], zero_at)
    best = []
    for order, folds in enumerate(validation[segment]):
        tried = np.isfinite(folds).all(axis=1)
        if not tried.any():
            continue
        x, mean, color = grid[tried], folds[tried].mean(axis=1), _color(order)
        axes.fill_between(x, folds[tried].min(axis=1), folds[tried].max(axis=1), color=color, alpha=0.13, linewidth=0)
        axes.plot(x, mean, color=color, label=f"order {order + 1}")
        height = np.interp(chosen[order], x, mean)
        axes.plot(chosen[order], height, "o", color=color, markersize=4.5, markeredgecolor="k", markeredgewidth=0.5,
                  zorder=3, label=f"_chosen {order + 1}")  # fmt: skip
        best += [mean.min(), height]
    if best and max(best) > 0:  # the minima matter, not the raw scatter at small λ
        axes.set_ylim(0.85 * min(best), 1.45 * max(best))
    axes.set_xticks(*_ticks(zero_at, grid.max()))
    axes.set(xlim=(zero_at - 0.7, max(grid.max(), chosen.max()) + 0.5), title=f"Segment {segment + 1}")
    axes.locator_params(axis="y", nbins=4)


def draw_lambdas(axes: Axes, record: Record) -> None:
    """Filled dots; and open ones for the neighbours' vectors, where those have variances of their own."""
    apart = [record.joint.neighbor_lam] if record.joint and record.neighbors else []
    lam = np.array([record.lam, *apart], float)  # (1 or 2, segments, orders)
    _, segments, orders = lam.shape
    zero_at = min(float(np.log10(lam[lam > 0].min(initial=1))), 0) - 1
    heights = _log_lambda(lam, zero_at)
    for order in range(orders):
        x = np.arange(segments) + 1 + 0.12 * (order - (orders - 1) / 2)
        axes.plot(x, heights[0, :, order], "o", color=_color(order), markersize=3.5, label=f"order {order + 1}")
        if apart:
            label = "neighbours" if order == orders - 1 else None
            axes.plot(x, heights[1, :, order], "o", color=_color(order), markersize=5, fillstyle="none", label=label)
    top = max(heights.max(), 4) + 4  # room for the legend
    axes.set_yticks(*_ticks(zero_at, top))
    axes.set(xlim=(0.4, segments + 0.6), ylim=(zero_at - 1, top))
    axes.set(xlabel="Segment", ylabel="log₁₀ λ", title="Chosen prior variances")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend(loc="upper right", ncols=4, borderaxespad=0.1)


def draw_cdpp(axes: Axes, record: Record) -> None:
    stages = [("raw", record.cdppr, GREY)]
    stages += [(str(order + 1), cdpp, _color(order)) for order, cdpp in enumerate(record.cdpp_by_order)]
    stages = [stage for stage in (*stages, ("final", record.cdpp, "0.1")) if np.isfinite(stage[1])]
    axes.set(title="CDPP (ppm) by order", yticks=[])
    if stages:
        names, values, colors = zip(*stages, strict=True)
        bars = axes.bar(range(len(names)), values, color=colors, tick_label=names)
        axes.bar_label(bars, [f"{value:.{0 if value >= 100 else 1}f}" for value in values], fontsize=6.5)
        axes.margins(y=0.12)
