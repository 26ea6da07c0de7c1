"""The default memory limit under cgroups, on made-up trees."""

import pytest
from koopcore._runtime import memory

MB = 10**6
FILES = {1: ("memory.limit_in_bytes", "total_rss"), 2: ("memory.max", "anon")}
NO_LIMIT = {1: 2**63 - 4096, 2: "max"}

pytestmark = pytest.mark.skipif("sys.platform != 'linux'", reason="cgroups are Linux's")


def make_process(folder, version, group, limits, root="/"):
    """A /proc/self, and a mounted tree with {path: (limit, bytes in use)}."""
    mount, process = folder / "mount", folder / "self"
    limit_file, in_use = FILES[version]
    for path, (limit, used) in limits.items():
        (mount / path).mkdir(parents=True, exist_ok=True)
        (mount / path / limit_file).write_text(f"{limit}\n")
        (mount / path / "memory.stat").write_text(f"file {900 * MB}\n{in_use} {used}\n")
    groups = {1: f"5:cpu,cpuacct:/other\n4:memory:{group}\n0::/other\n", 2: f"0::{group}\n"}
    kinds = {1: "cgroup cgroup rw,memory", 2: "cgroup2 cgroup2 rw,nsdelegate"}
    process.mkdir()
    (process / "cgroup").write_text(groups[version])
    (process / "mountinfo").write_text(
        "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
        f"30 22 0:26 / {mount / 'other'} rw - cgroup cgroup rw,cpu,cpuacct\n"
        f"31 22 0:27 {root} {mount} rw shared:9 - {kinds[version]}\n"
    )
    return process


@pytest.fixture
def default_for(monkeypatch):
    read = memory.free_in_cgroups

    def default(process):
        monkeypatch.setattr(memory, "free_in_cgroups", lambda _: read(process))
        memory._limit.cache_clear()
        return memory.default_memory_limit()

    yield default
    memory._limit.cache_clear()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("tightest", ["", "job", "job/step"])
def test_the_tightest_group_up_to_the_root_counts(version, tightest, tmp_path, default_for):
    limits = {"": (NO_LIMIT[version], 0), "job": (80 * MB, 0), "job/step": (NO_LIMIT[version], 0)}
    limits |= {"other": (4 * MB, 0), "job/step/child": (4 * MB, 0), tightest: (50 * MB, 10 * MB)}
    assert default_for(make_process(tmp_path, version, "/job/step", limits)) == 20 * MB


@pytest.mark.parametrize("version", [1, 2])
def test_a_container_with_only_its_own_part_mounted(version, tmp_path, default_for):
    limits = {"": (60 * MB, 0), "app": (30 * MB, 0)}
    process = make_process(tmp_path, version, "/docker/abc/app", limits, root="/docker/abc")
    assert default_for(process) == 15 * MB


@pytest.mark.parametrize("version", [1, 2])
def test_a_full_group_leaves_the_least_limit(version, tmp_path, default_for):
    assert default_for(make_process(tmp_path, version, "/", {"": (50 * MB, 60 * MB)})) == MB


def test_a_system_without_cgroups(tmp_path, default_for):
    assert default_for(tmp_path) > 20 * MB
