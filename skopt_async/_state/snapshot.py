"""Read a study as its checkpoint holds it now, without a strategy and without scipy."""

from pathlib import Path

from skopt_async._state.checkpoint.header import objectives_in, read_space
from skopt_async._state.checkpoint.reading import read
from skopt_async._state.study import Answer, Study


class NotBegun(ValueError):
    """The checkpoint has no header yet."""


def read_study(path: Path) -> tuple[Study, Answer | None]:
    """Return the study and its answer. Nothing is written or locked."""
    with open(path, "rb") as file:
        contents = read(file.fileno(), path)
    if contents.header is None:
        raise NotBegun(f"{path} is empty, or not a checkpoint yet: it has no whole header.")
    study = Study(read_space(contents.header), objectives_in(contents.header))
    latest = {record.id: record for record in contents.records}
    for record in contents.records:
        if record is latest[record.id]:  # A result repeats all that its ask says.
            study.add(record)
    study.estimate = contents.estimate
    return study, study.last_answer()
