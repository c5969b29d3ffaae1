"""Labelling on a Ray cluster."""

import pickle
from collections.abc import Iterator
from typing import Any

from bmdr.errors import BmdrError, quoted
from bmdr_training.labels.labelling import Job, Labeller, Runner
from bmdr_training.labels.shards import Shard
from bmdr_training.monte_carlo.rates import Counter


def ray_runner(address: str, by_value: list[Any]) -> Runner:
    """Labels each shard on one core of the cluster, and returns it to this process.

    Workers need ``bmdr[ray]`` but no shared disk. The modules in ``by_value`` travel with the
    work, so a detector that lives beside its recipe need not be installed on them.
    """
    try:
        import ray
    except ImportError as error:
        raise BmdrError("--ray needs Ray: pip install 'bmdr[ray]'") from error

    def run(labeller: Labeller, jobs: list[Job], _: Counter) -> Iterator[tuple[Job, Shard]]:
        try:
            ray.init(address=address, logging_level="warning")
        except (ConnectionError, ValueError, RuntimeError, OSError) as error:
            raise BmdrError(f"--ray: cannot join {quoted(address)}: {error}") from error
        try:
            shared, task = _share(ray, labeller, by_value), ray.remote(num_cpus=1)(_label)
            pending = {task.remote(shared, job): job for job in jobs}
            while pending:
                [done] = ray.wait(list(pending))[0]
                yield pending.pop(done), ray.get(done)
        except ray.exceptions.RayError as error:
            cause = getattr(error, "cause", error)
            # Ray's own errors quote a whole traceback, which ends with the reason.
            reason = (str(cause).strip() or type(cause).__name__).splitlines()[-1]
            raise BmdrError(f"a Ray worker failed: {reason}") from error
        finally:
            ray.shutdown()

    return run


def _share(ray: Any, labeller: Labeller, by_value: list[Any]) -> Any:
    for module in by_value:
        ray.cloudpickle.register_pickle_by_value(module)
    try:
        return ray.put(labeller)
    except (TypeError, pickle.PicklingError) as error:
        raise BmdrError(
            f"--ray: the detector cannot be sent to the workers: {error.__cause__ or error}"
        ) from error
    finally:
        for module in by_value:
            ray.cloudpickle.unregister_pickle_by_value(module)


def _label(labeller: Labeller, job: Job) -> Shard:
    return labeller(job, threads=1)
