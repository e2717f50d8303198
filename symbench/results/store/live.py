"""What a client is doing now, for ``status`` and the report to show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Running:
    worker: str
    instance: str
    method: str
    seed: int
    step: int | None
    """None while the instance is being built."""
    seconds_left: float | None
    """The time that is left if the run takes its whole budget."""
    run_id: str = ""

    def summary(self) -> str:
        text = f"{self.worker}: {self.instance}, {self.method}, seed {self.seed}"
        if self.step is not None:
            text += f", step {self.step}"
        if self.seconds_left is not None:
            text += f", at most {duration(self.seconds_left)} left"
        return text


@dataclass(frozen=True)
class Progress:
    suite: str
    stored: int
    total: int
    workers: int
    seconds_left: float | None
    running: list[Running]
    troubles: list[str]
    scheduler_delay: float | None = None
    """The seconds that the scheduler takes to respond, if that is slow."""

    def summary(self) -> str:
        text = f"{self.suite}: {self.stored}/{self.total} runs stored"
        if self.stored < self.total:
            text += f", {self.workers} {'worker' if self.workers == 1 else 'workers'}"
        if self.stored < self.total and self.seconds_left is not None:
            text += f", about {duration(self.seconds_left)} left"
        if self.stored < self.total and self.scheduler_delay:
            text += (
                f"; the scheduler is slow, and takes {duration(self.scheduler_delay)} to respond"
            )
        return text

    def details(self) -> list[str]:
        return [*self.troubles, *(run.summary() for run in self.running)]


def duration(seconds: float) -> str:
    """Write a duration in the largest unit of which it has at least two."""
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"
