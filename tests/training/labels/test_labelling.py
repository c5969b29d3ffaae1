import signal
import subprocess

from support.recipes import all_labels, write_recipe
from support.servers import BMDR, wait_until

from bmdr_training.labels import labelling
from bmdr_training.labels.labelling import Job
from bmdr_training.pipeline import label


def test_a_killed_run_resumes_with_the_same_labels(tmp_path, monkeypatch):
    sizes = "{ count = 5000, samples = 4096, test_count = 4 }"
    recipe = write_recipe(tmp_path, labels=sizes, configurations='{ only = [["qpsk"]] }')
    work = tmp_path / "work"
    with subprocess.Popen(
        [*BMDR, "train", recipe, "--out", tmp_path / "models", "--work", work]
    ) as run:
        wait_until(lambda: len(list(work.glob("labels/*/train-*"))) >= 2, 200)
        run.send_signal(signal.SIGKILL)
    done = sorted(work.glob("labels/*/train-*"))
    assert len(done) < 5
    done[0].write_bytes(done[0].read_bytes()[:999])
    kept = done[1].stat().st_mtime_ns
    label(recipe, work)
    assert done[1].stat().st_mtime_ns == kept
    monkeypatch.setattr(labelling, "available_cores", lambda: 3)
    label(recipe, tmp_path / "unbroken")
    assert all_labels(work) == all_labels(tmp_path / "unbroken")
    assert len(all_labels(work)) == 6


def test_training_and_test_labels_have_channels_of_their_own(tmp_path):
    sizes = "{ count = 50, samples = 16, test_count = 50, test_samples = 16 }"
    labelled = label(write_recipe(tmp_path, labels=sizes), tmp_path)
    [for_training], [for_testing] = map(labelled.shards, ("train", "test"))
    assert not set(for_training.r[:, 0, 0]) & set(for_testing.r[:, 0, 0])


def test_progress_is_counted_within_a_shard(tmp_path):
    labelled = label(write_recipe(tmp_path), tmp_path)
    job, counts = Job("train", 2, 0, 600, 128), []
    list(labelling.run_locally(labelled.labeller, [job], counts.append))
    assert sum(counts) == 600 * 128 > 4 * max(counts)


def test_a_shards_name_gives_its_job():
    for job in (Job("train", 4, 12, 32768, 128), Job("test", 2, 0, 8, 64, dmrs=True)):
        assert Job.of_file(job.file_name) == job
    assert Job.of_file("teacher-0123.npz") is None
