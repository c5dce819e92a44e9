"""The paper's tables of the full and the model synthesis, with Monte Carlo errors."""

from study import CORRECTED_METHODS, PAPER_METHODS, arguments, print_table, run, scores

if __name__ == "__main__":
    parser = arguments(__doc__, runs=1000)
    parser.add_argument("--independent", action="store_true", help="give every run its own seed")
    options = parser.parse_args()
    draws = options.runs if options.independent else 1
    results, truth = run(PAPER_METHODS | CORRECTED_METHODS, options, draws=draws)
    print(f"{options.runs} simulated runs, {options.n_boot} replicates, true log PR {truth:.4f}")
    for source in "synthesis", "models", "observations":
        rows = {name: scores(result, truth, source) for name, result in results.items()}
        print_table(
            f"Row '{source}'", {name: row.drop(columns="disagree %") for name, row in rows.items()}
        )
