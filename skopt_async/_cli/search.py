"""Open the search of a study, for the commands that ask it for points themselves."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from skopt_async._api.arguments import open_study, read_jac
from skopt_async._api.start import Start
from skopt_async._cli.study.file import StudyFile
from skopt_async._state.study import Study


@contextlib.contextmanager
def opened(file: StudyFile, checkpoint: Path | None) -> Iterator[Study]:
    """Give the study, with its earlier results taken in and `x0` queued."""
    options, objectives, space = file.options, file.objectives, file.space()
    reader = read_jac(None, space, objectives=objectives)
    start = Start(space, reader, objectives, file.warm_start(), *map(options.get, ("x0", "y0")))
    workers = options.get("workers", 1)
    study = open_study(
        space,
        options.get("method", "auto"),
        options.get("rng"),
        checkpoint,
        fingerprint=file.fingerprint,
        objectives=objectives,
        maxfev=options.get("maxfev"),
        n_workers=1 if workers == "mpi" else max(workers, 1),
        batch_size=options.get("batch_size"),
        noisy=options.get("noisy", False),
    )
    with contextlib.closing(study):
        start.apply(study)
        yield study
