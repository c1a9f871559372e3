"""A rule drawn as its tree."""

import itertools

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgls.rules.tree import Node, Rule, format_leaf


def _leaves(rule: Rule) -> int:
    return sum(rule.arity(node) == 0 for node in rule.nodes)


def tree_inches(rule: Rule) -> tuple[float, float]:
    return max(3, 0.8 * _leaves(rule)), 0.7 * (rule.depth + 1) + 0.3


def tree_figure(rule: Rule) -> Figure:
    figure = Figure(figsize=tree_inches(rule), layout="constrained")
    draw_tree(figure.subplots(), rule)
    return figure


def draw_tree(panel: Axes, rule: Rule, font_size: float = 10) -> None:
    columns = itertools.count()

    def draw(root: int, depth: int) -> float:
        """Leaves take one column each, and a function sits over the middle of its operands."""
        node: Node = rule.nodes[root]
        operands: list[int] = []
        for _ in range(rule.arity(node)):
            operands.insert(0, rule.subtree(operands[0]).start - 1 if operands else root - 1)
        below = [draw(operand, depth + 1) for operand in operands]
        x = sum(below) / len(below) if below else next(columns)
        for operand_x in below:
            panel.plot([x, operand_x], [-depth, -depth - 1], color="0.6", linewidth=1)
        box = {
            "boxstyle": "round,pad=0.3",
            "facecolor": "#fde9c8" if below else "#d8ebf7",
            "edgecolor": "0.4",
        }
        panel.text(x, -depth, format_leaf(node), ha="center", va="center", bbox=box, size=font_size, parse_math=False)
        return x

    draw(rule.size - 1, 0)
    panel.set(xlim=(-0.6, _leaves(rule) - 0.4), ylim=(-rule.depth - 0.4, 0.4))
    panel.axis("off")
