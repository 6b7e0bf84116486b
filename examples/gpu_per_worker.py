"""Give each worker a GPU of its own. It also runs without any, since the training is pretended.

`slot` is shared by no two running evaluations, and a worker process keeps its slot. That matters
because CUDA reads CUDA_VISIBLE_DEVICES once, when a process first uses a GPU.
"""

import os
import time

import numpy as np

from skopt_async import Real, current_evaluation, minimize

# A scheduler lists the job's GPUs in this variable.
GPUS = (os.environ.get("CUDA_VISIBLE_DEVICES") or "0,1").split(",")


def train(p: dict[str, float]) -> dict[str, object]:
    evaluation = current_evaluation()
    os.environ["CUDA_VISIBLE_DEVICES"] = gpu = GPUS[evaluation.slot]
    rng = np.random.default_rng(evaluation.seed)  # or torch.manual_seed(evaluation.seed)
    time.sleep(0.05)  # Build the model and train it here.
    return {"fun": (np.log10(p["rate"]) + 3) ** 2 + rng.normal(scale=0.01), "gpu": gpu}


space = {"rate": Real(1e-6, 1, log=True)}
result = minimize(train, space, workers=len(GPUS), maxfev=20, noisy=True, rng=0)
print(f"best rate {result.x['rate']:.2g}")
for worker, gpu in sorted({(each.worker, each.info["gpu"]) for each in result.history}):
    print(f"{worker} used GPU {gpu}")
