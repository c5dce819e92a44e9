"""The appendix's trends on a coarser grid: record length, models, ensemble size, ML against PWM."""

import matplotlib.pyplot as plt
from study import PAPER_METHODS, arguments, run, scores

ONE_MODEL = {"ensemble_sizes": [1]}
# Each row: what varies, the row of the result, the estimators, and the designs.
ROWS = [
    (
        "Years of the longer product",
        "observations",
        ["mle", "pwm"],
        {n: {"product_lengths": (n, 2 * n // 3), **ONE_MODEL} for n in (75, 150, 225, 300)},
    ),
    (
        "Models, of 2 members",
        "models",
        ["pwm"],
        {m: {"ensemble_sizes": [2] * m, "model_length": 75} for m in (5, 10, 20, 40)},
    ),
    (
        "Members, of 10 models",
        "models",
        ["pwm"],
        {e: {"ensemble_sizes": [e] * 10, "model_length": 75} for e in (1, 2, 4, 8)},
    ),
]
COLUMNS = ["MSE x1000", "bias^2 x1000", "coverage %", "score", "infinite %"]
COLOURS = {"gPar": "#0072B2", "hPar": "#009E73", "WWA": "#D55E00", "mWWA": "#E69F00"}

if __name__ == "__main__":
    parser = arguments(__doc__, runs=300)
    parser.add_argument("--output", default="trends.png")
    parser.set_defaults(n_boot=200)
    options = parser.parse_args()
    figure, axes = plt.subplots(len(ROWS), len(COLUMNS), figsize=(15, 8.5), layout="constrained")
    for row, (label, source, estimators, designs) in zip(axes, ROWS, strict=True):
        names = [name for name in COLOURS if source == "models" or name != "hPar"]
        for estimator in estimators:
            methods = {name: PAPER_METHODS[name] for name in names}
            studies = [
                run(methods, options, estimator=estimator, **design) for design in designs.values()
            ]
            for name in names:
                tables = [scores(results[name], truth, source) for results, truth in studies]
                style = {"color": COLOURS[name], "linestyle": "--" if estimator == "pwm" else "-"}
                for ax, column in zip(row, COLUMNS, strict=True):
                    values, errors = zip(*(table[column] for table in tables), strict=True)
                    ax.errorbar(
                        list(designs), values, errors, label=f"{name}, {estimator.upper()}", **style
                    )
                    ax.set(xlabel=label, ylabel=f"{column} of '{source}'", xticks=list(designs))
        row[COLUMNS.index("coverage %")].axhline(95, color="0.5", linewidth=0.8)
        for column in "score", "infinite %":
            row[COLUMNS.index(column)].set_ylim(bottom=0)
        row[0].legend(frameon=False, fontsize="small")
    figure.suptitle(
        f"Log probability ratio in {options.runs} simulated runs, with Monte Carlo errors"
    )
    figure.savefig(options.output, dpi=90)
    print(f"Wrote {options.output}")
