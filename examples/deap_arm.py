"""A whole optimiser: DEAP's simple genetic programming. It needs the extra `deap`."""

from deap import algorithms, base, gp, tools

Fitness = type("Fitness", (base.Fitness,), {"weights": (-1,)})


class SimpleGP:
    def __init__(self, config):
        self.config, self.toolbox, words = config, base.Toolbox(), gp.PrimitiveSet("rule", 0)
        for name in config.terminals:
            words.addTerminal(name, name=name)
        for name in ("+", "-", "*", "/", "min", "max"):
            words.addPrimitive(None, 2, name=name)
            words.mapping[name].seq = f"{name}({{}}, {{}})" if name.isalpha() else f"({{}} {name} {{}})"
        limit = gp.staticLimit(lambda tree: tree.height, config.max_depth)
        self.toolbox.register("mate", limit(gp.cxOnePoint))
        self.toolbox.register("mutate", limit(gp.mutUniform), expr=lambda **_: gp.genGrow(words, 0, 2), pset=words)
        depths = config.min_initial_depth, config.max_initial_depth
        self.trees = [gp.PrimitiveTree(gp.genHalfAndHalf(words, *depths)) for _ in range(config.population)]

    def ask(self):
        return [str(tree) for tree in self.trees]

    def tell(self, fitness):
        for tree, value in zip(self.trees, fitness, strict=True):
            tree.fitness = Fitness((value,))
        parents = tools.selTournament(self.trees, len(self.trees), self.config.tournament_size)
        self.trees = algorithms.varAnd(parents, self.toolbox, self.config.crossover, self.config.mutation)
