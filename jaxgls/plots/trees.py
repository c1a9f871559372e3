"""A rule drawn as its trees, side by side."""

import itertools

from jaxgls.plots import Axes, Figure, own_style
from jaxgls.rules.tree import Node, Rule, format_leaf


def _columns(rule: Rule) -> int:
    """One for each leaf, and one between two trees."""
    return sum(rule.arity(node) == 0 for tree in rule.trees.values() for node in tree.nodes) + len(rule.dials)


def tree_inches(rule: Rule) -> tuple[float, float]:
    return max(3, 0.8 * _columns(rule)), 0.7 * (rule.depth + 1) + 0.3 + 0.35 * bool(rule.dials)


@own_style()
def tree_figure(rule: Rule) -> Figure:
    figure = Figure(figsize=tree_inches(rule), layout="constrained")
    draw_tree(figure.subplots(), rule)
    return figure


def draw_tree(panel: Axes, rule: Rule, font_size: float = 10) -> None:
    columns = itertools.count()

    def draw(tree: Rule, root: int, depth: int) -> float:
        """Leaves take one column each, and a function sits over the middle of its operands."""
        node: Node = tree.nodes[root]
        operands: list[int] = []
        for _ in range(rule.arity(node)):
            operands.insert(0, tree.subtree(operands[0]).start - 1 if operands else root - 1)
        below = [draw(tree, operand, depth + 1) for operand in operands]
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

    for name, tree in rule.trees.items():
        x = draw(tree, tree.size - 1, 0)
        next(columns)
        if rule.dials:
            panel.text(x, 0.5, name, ha="center", va="center", size=font_size, weight="bold")
    panel.set(xlim=(-0.6, _columns(rule) - 0.4), ylim=(-rule.depth - 0.4, 0.4 + 0.5 * bool(rule.dials)))
    panel.axis("off")
