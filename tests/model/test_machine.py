import subprocess
import sys

from threadpoolctl import threadpool_info, threadpool_limits

from vi_engine.support.threads import workers

KERNEL = """
from pathlib import Path
from vi_engine.support.kernel_cache import caching_compiler
{imports}
@caching_compiler(Path(__file__).parent)
def value():
    return {result}
"""


def test_a_cached_kernel_follows_a_change_to_one_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text(
        KERNEL.format(imports="import inner", result="inner.value()")
    )
    script = "from outer import value; print(value(), len(value.stats.cache_hits))"
    for result, expected in (("1", "1 0\n"), ("1", "1 1\n"), ("22", "22 0\n")):
        if expected.endswith("0\n"):
            (tmp_path / "inner.py").write_text(KERNEL.format(imports="", result=result))
        command = [sys.executable, "-c", script]
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == expected


def test_a_new_kernel_can_call_one_that_comes_from_the_cache(tmp_path):
    for name, imports, result in (
        ("inner", "", "21"),
        ("outer", "import inner", "2 * inner.value()"),
    ):
        (tmp_path / f"{name}.py").write_text(KERNEL.format(imports=imports, result=result))
    for name, expected in (("inner", "21 0\n"), ("outer", "42 1\n"), ("outer", "42 0\n")):
        script = f"import inner, {name}; print({name}.value(), len(inner.value.stats.cache_hits))"
        command = [sys.executable, "-c", script]
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == expected


def test_blas_has_one_thread_during_a_fit_and_its_own_after():
    def counts():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        with workers(1):
            assert counts() == {1}
        assert counts() == {2}
