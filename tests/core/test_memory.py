"""The memory guard, on made-up control groups, mounts and accelerators."""

import numpy as np
import pytest

import jfgm
from jfgm.core.disk import scratch
from jfgm.core.machine import devices, memory
from jfgm.inference.data import batches

CURVES = np.random.default_rng(0).normal(size=(20, 4, 30))


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    def lay_out(own, files):
        (tmp_path / "own").write_text(own)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.delenv("JFGM_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    return lay_out


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/system.slice/slurmstepd.scope/job_7/step_0/user/task_0\n",
            {
                "system.slice/slurmstepd.scope/job_7/memory.max": 12345,
                "system.slice/slurmstepd.scope/job_7/step_0/user/task_0/memory.max": "max",
                "system.slice/slurmstepd.scope/job_8/memory.max": 10,
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:hugetlb,memory:/slurm/uid_1/job_7/step_0\n0::/\n",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/uid_1/job_7/memory.limit_in_bytes": 12345,
                "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 99999,
                "memory/other/memory.limit_in_bytes": 10,
            },
        ),
        ("4:memory:/docker/0a1b\n", {"memory/memory.limit_in_bytes": 12345}),
        ("0::/\n", {"memory.max": 12345}),
        ("unreadable", {"memory.max": 12345}),
    ],
    ids=["Slurm", "Slurm, version 1", "container, version 1", "container", "unreadable"],
)
def test_the_least_limit_above_the_process_counts(own, files, control_groups):
    control_groups(own, files)
    assert memory.memory_limit() == 12345


@pytest.fixture
def mounts(tmp_path, monkeypatch):
    def lay_out(**kinds):
        places = {"tmp": "/tmp", "here": str(tmp_path.resolve()).replace(" ", r"\040")}
        lines = [f"none {places[name]} {kind} rw 0 0\n" for name, kind in kinds.items()]
        (tmp_path / "mounts").write_text("".join(["/dev/sda / ext4 rw 0 0\n", *lines]))

    monkeypatch.setattr(scratch, "_MOUNTS", tmp_path / "mounts")
    return lay_out


def test_a_temporary_folder_in_memory_gives_way_to_one_on_disk(mounts, tmp_path, monkeypatch):
    for name in ("TMPDIR", "TEMP", "TMP"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("tempfile.tempdir", "/tmp")
    monkeypatch.setattr(scratch, "_ON_DISK", str(tmp_path))
    mounts(here="ext4")
    assert scratch.scratch_folder() == "/tmp"
    mounts(tmp="tmpfs", here="ext4")
    assert scratch.scratch_folder() == str(tmp_path)
    monkeypatch.setenv("TMPDIR", "/tmp")
    assert scratch.scratch_folder() == "/tmp"


def test_files_in_memory_count_together_until_they_are_gone(mounts, tmp_path, monkeypatch):
    mounts(here="tmpfs")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("JFGM_MEMORY_GB", "1e-6")
    first, second = scratch.Scratch(), scratch.Scratch()
    first.append(memoryview(bytes(300)))
    with pytest.raises(OSError, match="tmpfs"):
        second.append(memoryview(bytes(300)))
    del first
    assert [second.append(memoryview(bytes(100)), 64) for _ in range(2)] == [0, 128]


def test_curves_too_large_for_a_folder_in_memory_are_refused(mounts, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(batches, "_MOST_BYTES_HELD", 0)
    monkeypatch.setattr(scratch, "memory_limit", lambda: 1000)
    mounts(here="ext4")
    jfgm.fit(CURVES)
    mounts(here="tmpfs")
    with pytest.raises(jfgm.InputError, match=r"kept in memory \(tmpfs\).*Set TMPDIR"):
        jfgm.fit(CURVES)


def test_a_cohort_parses_again_what_a_folder_in_memory_cannot_hold(mounts, tmp_path, monkeypatch):
    (tmp_path / "scans").mkdir()
    for index, scan in enumerate(CURVES[:4]):
        np.savetxt(tmp_path / "scans" / f"sub-{index}.txt", scan.T)
    mounts(here="tmpfs")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(scratch, "memory_limit", lambda: 5000)
    cohort = jfgm.io.Cohort(tmp_path / "scans")
    for _ in range(2):
        np.testing.assert_allclose([cohort.scan(index) for index in range(4)], CURVES[:4])
    assert 0 < len(cohort._spool.places) < 4


@pytest.fixture
def accelerator(monkeypatch):
    class Device:
        free = 0

        def memory_stats(self):
            return {"bytes_limit": 10**10, "bytes_in_use": 10**10 - self.free}

    device = Device()
    monkeypatch.setattr(devices.jax, "local_devices", lambda: [device])
    monkeypatch.setattr(batches, "on_cpu", lambda devices=None: False)
    return device


@pytest.mark.parametrize(("free", "on_disk"), [(10**6, False), (20_000, True)])
def test_batches_stay_on_an_accelerator_that_has_room(free, on_disk, accelerator, monkeypatch):
    files = []
    monkeypatch.setattr(batches, "_MOST_BYTES_HELD", 0)
    monkeypatch.setattr(batches, "Scratch", lambda: files.append(scratch.Scratch()) or files[-1])
    accelerator.free = free
    assert not jfgm.fit(CURVES).adjacency.any()
    assert bool(files) == on_disk


def test_what_the_accelerator_cannot_hold_is_refused(accelerator):
    accelerator.free = 500
    with pytest.raises(jfgm.InputError, match=r"all pairs of 4 nodes.*accelerator has 5e-07 GB"):
        jfgm.fit(CURVES)
    with pytest.raises(jfgm.InputError, match=r"difference path.*accelerator has"):
        jfgm.difference_path(CURVES[:, :, :3], CURVES[:, :, 3:6], [0.1])
    with pytest.raises(jfgm.InputError, match="budget is 5e-07 GB"):
        jfgm.neighborhood_path(CURVES[:, :, :3], [0.1])
