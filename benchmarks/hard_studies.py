"""Generated studies of faults, sags, swells and islands, each judged by physical invariants.

`python benchmarks/hard_studies.py [COUNT [FIRST_SEED]] [--machines] [--workers N]`.
It exits with 1 if any is wrong or fails.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import measuring  # noqa: F401 (one thread a process)
from generated_machine_studies import generated_machine_study
from generated_studies import generated_study
from invariants import Verdict, judge


def verdict_of(seed: int) -> Verdict:
    return judge(generated_study(seed))


def machine_verdict_of(seed: int) -> Verdict:
    return judge(generated_machine_study(seed))


def main(count: int, first_seed: int, machines: bool, workers: int | None) -> int:
    totals: Counter[str] = Counter()
    with ProcessPoolExecutor(workers) as pool:
        for verdict in pool.map(
            machine_verdict_of if machines else verdict_of, range(first_seed, first_seed + count)
        ):
            for outcome, texts in vars(verdict).items():
                totals[outcome] += bool(texts)
                for text in texts:
                    print(f"{outcome}: {text}", flush=True)
    print(
        f"{count:,} studies: {totals['wrong']} wrong in silence, {totals['failed']} failed, "
        f"{totals['warned']} broke an invariant with a warning."
    )
    return int(totals["wrong"] + totals["failed"] > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--machines", action="store_true", help="sites with protection and machines")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    sys.exit(main(**vars(parser.parse_args())))
