"""Coverage and interval score of gPar, hPar and cPar from 5 to 30 models, for rain and for heat."""

from study import CORRECTED_METHODS, HEAT, arguments, ensembles, run, scores

UNCORRECTED = {"bias_correction": False}
QUESTIONS = {
    "At the true return period, with bias correction": {"event": "return_period"},
    "At the threshold, without bias correction": UNCORRECTED,
}

if __name__ == "__main__":
    options = arguments(__doc__, runs=2000).parse_args()
    methods = {
        (question, name): method | asked
        for question, asked in QUESTIONS.items()
        for name, method in CORRECTED_METHODS.items()
    }
    lines = {question: [] for question in QUESTIONS}
    for variable, design in {"rain": {}, "heat": HEAT}.items():
        for n_models in 5, 10, 30:
            results, truth = run(
                methods, options, draws=20, ensemble_sizes=ensembles(n_models), **design
            )
            for question, found in lines.items():
                rows = [
                    scores(results[question, name], truth).loc["value"]
                    for name in CORRECTED_METHODS
                ]
                cells = [
                    f"{row['coverage %']:.1f} | {row.score:.2f} | {row['infinite %']:.0f}"
                    for row in rows
                ]
                found.append(f"| {variable} | {n_models} | {' | '.join(cells)} |")
    print(
        f"Coverage %, score and % infinite of {', '.join(CORRECTED_METHODS)}; {options.runs} runs"
    )
    for question, found in lines.items():
        print(f"\n{question}\n", *found, sep="\n")
