"""Generated studies of faults, sags, swells and islands, each judged by physical invariants.

`python benchmarks/hard_studies.py [COUNT [FIRST_SEED]]`. It exits with 1 if any is wrong or fails.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import measuring  # noqa: F401 (one thread a process)
from generated_studies import generated_study
from invariants import Verdict, judge


def verdict_of(seed: int) -> Verdict:
    return judge(generated_study(seed))


def main(count: int = 1000, first_seed: int = 0) -> int:
    totals: Counter[str] = Counter()
    with ProcessPoolExecutor() as pool:
        for verdict in pool.map(verdict_of, range(first_seed, first_seed + count)):
            for outcome, texts in vars(verdict).items():
                totals[outcome] += bool(texts)
                for text in texts:
                    print(f"{outcome}: {text}", flush=True)
    print(
        f"{count:,} studies, four runs each: {totals['wrong']} wrong in silence, {totals['failed']} failed, "
        f"{totals['warned']} broke an invariant with a warning."
    )
    return int(totals["wrong"] + totals["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
