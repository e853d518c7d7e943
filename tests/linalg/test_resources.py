import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from fem_qrm.linalg.memory import cgroup_room
from fem_qrm.linalg.threads import one_thread, threads_for


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_small_kernels_keep_to_one_thread_and_limits_are_restored():
    with threadpool_limits(2):
        before = threads()
        with one_thread(), threads_for(1e6):
            assert threads() == {1}
        assert threads() == before


def test_a_users_limit_holds_for_large_kernels():
    with threadpool_limits(1), one_thread(), threads_for(1e15):
        assert threads() == {1}


@pytest.mark.parametrize(
    ("line", "folder", "name"),
    [("0::/jobs/7/step", "", "memory.max"), ("4:memory:/jobs/7/step", "memory", "memory.limit_in_bytes")],
)
def test_the_tightest_limit_above_a_batch_job_counts(tmp_path, line, folder, name):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(line + "\n")
    for group, limit in (("", "9000"), ("jobs/7", "2000"), ("jobs/7/step", "max"), ("jobs/8", "5")):
        (place := tmp_path / "sys/fs/cgroup" / folder / group).mkdir(parents=True, exist_ok=True)
        (place / name).write_text(limit)
    assert cgroup_room(tmp_path) == 2000


@pytest.mark.parametrize(
    ("folder", "limit", "usage", "cache"),
    [
        ("", "memory.max", "memory.current", "inactive_file"),
        ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    ],
)
def test_other_processes_in_the_group_count_and_cached_files_do_not(tmp_path, folder, limit, usage, cache):
    (place := tmp_path / "sys/fs/cgroup" / folder).mkdir(parents=True)
    for name, text in ((limit, "9000"), (usage, "7000"), ("memory.stat", f"anon 6500\n{cache} 500\n")):
        (place / name).write_text(text)
    assert cgroup_room(tmp_path) == 2500
