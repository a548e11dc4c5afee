"""Every benchmark that a request can name."""

from kovan.problems.benchmarks import bbob, cec2005, classic

BENCHMARKS = {
    benchmark.name: benchmark
    for benchmark in (*classic.BENCHMARKS, *cec2005.BENCHMARKS, *bbob.BENCHMARKS)
}
