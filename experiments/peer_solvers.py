"""Each solver as a function from an instance and a time limit to routes. All get the same integer distances."""

import numpy as np

import jaxgls

Routes = list[list[int]]


def _matrix(instance: jaxgls.Instance) -> np.ndarray:
    nodes = np.arange(instance.customers + 1)
    return instance.distance(nodes[:, None], nodes).astype(np.int64)


def jaxgls_default(instance: jaxgls.Instance, seconds: float, seed: int, vehicles: int | None = None) -> Routes:
    settings = jaxgls.SearchSettings(seed=seed)
    return jaxgls.solve(instance, time_limit=seconds, threads=1, settings=settings, max_vehicles=vehicles).routes


def hgs(instance: jaxgls.Instance, seconds: float, seed: int) -> Routes:
    import hygese

    x, y = instance.layout.T
    data = {
        "x_coordinates": x.copy(),
        "y_coordinates": y.copy(),
        "distance_matrix": _matrix(instance),
        "demands": instance.demands.copy(),
        "vehicle_capacity": instance.capacity,
        "service_times": np.zeros(len(x)),
        "depot": 0,
    }
    solver = hygese.Solver(hygese.AlgorithmParameters(timeLimit=seconds, seed=seed + 1), verbose=False)  # 0 acts as 1
    return solver.solve_cvrp(data).routes


def pyvrp(instance: jaxgls.Instance, seconds: float, seed: int, vehicles: int | None = None) -> Routes:
    import pyvrp
    from pyvrp.stop import MaxRuntime

    matrix = _matrix(instance)
    data = pyvrp.ProblemData(
        locations=[pyvrp.Location(x, y) for x, y in instance.layout],
        clients=[pyvrp.Client(node, delivery=[int(instance.demands[node])]) for node in range(1, len(matrix))],
        depots=[pyvrp.Depot(0)],
        vehicle_types=[pyvrp.VehicleType(vehicles or instance.customers, capacity=[int(instance.capacity)])],
        distance_matrices=[matrix],
        duration_matrices=[np.zeros_like(matrix)],
    )
    best = pyvrp.solve(data, MaxRuntime(seconds), seed=seed, collect_stats=False, display=False).best
    return [[activity.idx + 1 for activity in route if activity.is_client()] for route in best.routes()]


def lkh(instance: jaxgls.Instance) -> Routes:
    """One run on a tour's points, which takes the time that it takes."""
    import elkai

    return [elkai.Coordinates2D(dict(enumerate(map(tuple, instance.coordinates.tolist())))).solve_tsp(runs=1)[1:-1]]


def ortools_gls(instance: jaxgls.Instance, seconds: float, seed: int) -> Routes:
    """From savings, as jaxgls starts. It is deterministic, so the seed goes unused."""
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    needed = instance.demands.sum() / (instance.capacity or 1)
    vehicles = 1 if instance.is_tour else min(instance.customers, int(1.3 * needed) + 3)
    manager = pywrapcp.RoutingIndexManager(instance.customers + 1, vehicles, 0)
    model = pywrapcp.RoutingModel(manager)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(_matrix(instance).tolist()))
    if not instance.is_tour:
        demands = model.RegisterUnaryTransitVector(instance.demands.astype(int).tolist())
        model.AddDimension(demands, 0, int(instance.capacity), True, "load")
    parameters = pywrapcp.DefaultRoutingSearchParameters()
    parameters.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PARALLEL_SAVINGS
    parameters.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    parameters.time_limit.FromMilliseconds(int(1000 * seconds))
    solution = model.SolveWithParameters(parameters)
    routes: Routes = []
    for vehicle in range(vehicles if solution else 0):
        routes.append([])
        index = solution.Value(model.NextVar(model.Start(vehicle)))
        while not model.IsEnd(index):
            routes[-1].append(manager.IndexToNode(index))
            index = solution.Value(model.NextVar(index))
    return routes


SOLVERS = {"jaxgls": jaxgls_default, "HGS-CVRP": hgs, "PyVRP": pyvrp, "OR-Tools GLS": ortools_gls}
