"""The paper's scores for what users really meet: heat, biased models, few or many sources."""

from study import (
    CORRECTED_METHODS,
    HEAT,
    PAPER_METHODS,
    arguments,
    ensembles,
    print_table,
    run,
    scores,
)

DESIGNS = {
    "Heat": HEAT,
    "Heat, 30 models": HEAT | {"ensemble_sizes": ensembles(30)},
    "Rain, models 25% too dry": {"model_factor": 0.75},
    "Heat, models 3 K too cold": HEAT | {"model_offset": -3},
    "Rain, 3 models": {"ensemble_sizes": ensembles(3)},
    "Rain, 30 models": {"ensemble_sizes": ensembles(30)},
    "Rain, one product": {"product_lengths": [75]},
    "Heat, all models' trend 1.2 too low": HEAT | {"model_trend_error": -1.2},
    "Rain, all models' trend 0.15 too high": {"model_trend_error": 0.15},
}

if __name__ == "__main__":
    options = arguments(__doc__, runs=1000).parse_args()
    for title, design in DESIGNS.items():
        results, truth = run(PAPER_METHODS | CORRECTED_METHODS, options, draws=10, **design)
        rows = {name: scores(result, truth) for name, result in results.items()}
        print_table(f"{title} (true log PR {truth:.2f})", rows)
