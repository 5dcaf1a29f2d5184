"""Schistosomiasis in 30 villages (Won et al. 2017), under three priors on stool microscopy.

python -m benchmarks.real_studies.mbita
"""

import pandas as pd

from benchmarks.common import SHARED
from rocmix import LatentClassROC, Prior

VILLAGE = 28  # where two children had eggs in their stool


def main():
    children = pd.read_csv(SHARED / "data" / "surveys" / "mbita_schistosomiasis.csv")
    for stated in (None, (0.99, 0.9999), 1):
        prior = Prior(specificity={"kk_pos": stated}) if stated else None
        model = LatentClassROC(continuous=["sea"], population="vid", prior=prior, random_state=0)
        villages = model.fit(children[["sea", "sm25_pos", "kk_pos", "vid"]]).population_intervals()
        overall = villages.overall
        print(
            f"{stated or 'Default'}: specificity {model.specificity_[2]:.2f}, "
            f"probability free {villages.chance_free[VILLAGE]:.2f}, "
            f"prevalence {overall.estimate:.2f} ({overall.low:.2f}, {overall.high:.2f})"
        )


if __name__ == "__main__":
    main()
