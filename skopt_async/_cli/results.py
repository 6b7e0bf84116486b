"""Find the results of a FILE, which is a study or a checkpoint."""

from pathlib import Path

from skopt_async._cli.study.file import StudyFile
from skopt_async._state.checkpoint.reading import looks_like_checkpoint
from skopt_async._state.snapshot import NotBegun, read_study
from skopt_async._state.study import Answer, Study
from skopt_async.space._space import encoding_of


def locate(path: Path) -> tuple[Path, StudyFile | None]:
    """Return the checkpoint, which may not exist yet, and the study if that is what was given."""
    if not path.exists():
        raise ValueError(f"{path} does not exist. Give a study or a checkpoint.")
    if path.is_file() and (path.suffix == ".jsonl" or looks_like_checkpoint(path)):
        return path, None
    file = StudyFile(path)
    return file.checkpoint, file


def read_results(checkpoint: Path, file: StudyFile | None) -> tuple[Study, Answer | None]:
    """Return the evaluations so far and the answer. A study that has not begun has none."""
    try:
        return read_study(checkpoint)
    except (FileNotFoundError, NotBegun):
        if file is None:
            raise
        return Study(encoding_of(file.box), file.objectives), None
