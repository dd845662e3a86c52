"""The tests' CPU time against the last release's: python -m tests.benchmarks.suite [all]

Each suite runs on its own code, from empty caches. Of today's tests, only those are run that the
release has by name, unless `all` is given. It needs git, and takes over half an hour.
"""

import sys
import tempfile

from tests.benchmarks.release import ROOT, Version, released, show
from tests.benchmarks.timing import machine


class Suite(Version):
    def pytest(self, *arguments):
        self.folder = self.source  # its caches stay in the temporary folder
        command = "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments
        return self.run(*command, check=False)[1].decode()

    def functions(self):
        lines = self.pytest("--collect-only").splitlines()
        assert self.status == 0, lines
        return list(dict.fromkeys(line.split("[")[0] for line in lines if "::" in line))

    def minutes(self, functions):
        printed = self.pytest("-n2", "--durations=80", *functions)
        print(printed[printed.index("slowest") :], flush=True)
        if self.status:
            print("Some of those tests failed, so their time may mislead.")
        return self.cpu / 60


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        old, new = Suite(released(folder), folder), Suite(ROOT, folder)
        names = {function.split("::")[-1] for function in old.functions()}
        shared = [function for function in new.functions() if function.split("::")[-1] in names]
        print(f"{len(shared)} of today's test functions have one of the release's names")
        show("Minutes of CPU", old.minutes([]), new.minutes([] if "all" in sys.argv else shared))
