"""Check every triple of values, and print each fault as it is found.

python -m tests.grid                        all of them
python -m tests.grid mixture F1Score        only the cases that have all these values
"""

import sys

from .covering import cases
from .invariants import check

if __name__ == "__main__":
    chosen = [case for case in cases(3) if set(sys.argv[1:]) <= set(map(str, case))]
    n_faults = 0
    for fault in check(chosen, frugal=True):
        print(fault, flush=True)
        n_faults += 1
    print(f"{n_faults} faults in {len(chosen)} cases")
    sys.exit(n_faults > 0 or not chosen)
