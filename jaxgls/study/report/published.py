"""What Liu, Mei and Zhang report for their six methods, over 30 runs."""

import pandas as pd

NAN = float("nan")
PAPER = pd.DataFrame.from_dict(
    {
        "gpgls": (32, 19.25, 51.5, NAN, NAN, 4.18, 23_879.60, -4.29e-5, NAN),
        "fn-fixed": (7, 5, 8.75, 78.13, 1.02e-5, 3.83, 23_873.59, -5.66e-5, NAN),
        "bn-fixed-0.2": (11, 9, 13, 65.63, 9.57e-6, 3.72, 23_873.38, -4.87e-5, NAN),
        "bn-fixed-0.5": (23, 18.25, 32, 28.13, 3.57e-2, 3.48, 23_869.32, -6.02e-5, NAN),
        "bn-adaptive": (19, 15, 29, 40.63, 6.81e-3, 2.79, 23_870.18, -6.77e-5, 5.10),
        "bn-size-aware": (22, 19, 37, 31.25, 3.57e-2, 3.01, 23_869.30, -5.47e-5, 4.63),
    },
    orient="index",
    columns=["median", "q1", "q3", "reduction_percent", "holm_p", "average_rank", "mean_cost", "slope", "activations"],
)
PAPER["change_percent"] = (100 * (PAPER["mean_cost"] / PAPER["mean_cost"]["gpgls"] - 1)).drop("gpgls")
