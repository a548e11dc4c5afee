"""Uses Kovan as the manual of 0.1.0 shows. Arguments: a service's URL, and the `kovan` command."""

import json
import subprocess
import sys
from pathlib import Path

from scipy.optimize import NonlinearConstraint

import kovan
import kovan.warm
from kovan.client import Client, InvalidRequestError, NotFoundError

URL, KOVAN = sys.argv[1:]


def raised(act):
    try:
        act()
    except (InvalidRequestError, NotFoundError) as error:
        return type(error), error.status
    return None


def command(*words, code=0):
    done = subprocess.run([KOVAN, *words, "--json", "--url", URL], capture_output=True, check=False)
    assert done.returncode == code, done.stderr
    return json.loads(done.stdout or "null")


result = kovan.minimize(
    lambda x: (x[0] - 1) ** 2 + (x[1] - 2.6) ** 2,
    bounds=[(-5, 5), (0, 9)],
    evaluations=2000,
    constraints=NonlinearConstraint(lambda x: x[0] * x[1], 4, 9),
    integrality=[False, True],
)
assert (result.success, result.nfev, result.x[1]) == (True, 2000, 3)
assert abs(result.fun - (1 / 9 + 0.16)) < 1e-4
result = kovan.minimize(lambda x: (x**2).sum(axis=1), [(-5, 5)] * 3, "pso", 4000, 2, True)
assert (result.fun < 1e-3, result.seed, result.stop_reason) == (True, 2, "evaluations")

with Client(URL, api_key=None) as client:
    job = client.run(problem={"benchmark": "ackley", "dimension": 3, "shift": 1}, seed=1)
    assert job["best"]["error"] < 1e-6
    assert client.history(job)["value"][-1] == job["best"]["value"]
    assert client.plot(job, format="png").startswith(b"\x89PNG")
    client.delete(job)
    assert raised(lambda: client.job(job)) == (NotFoundError, 404)
    assert raised(lambda: client.submit(problem={})) == (InvalidRequestError, 422)
    assert client.evaluate({"benchmark": "sphere", "dimension": 2}, [{"x": [3, 4]}]) == [25]

    job = client.minimize(
        lambda x, n: (x - 0.3) ** 2 + abs(n - 4),
        {"x": (-1, 1), "n": {"bounds": [0, 9], "type": "integer"}},
        workers=4,
        budget={"evaluations": 40},
        seed=1,
    )
    assert (job["evaluations"], job["best"]["variables"]["n"]) == (40, 4)

    variables = {"x": {"bounds": [-2, 2]}, "mode": {"choices": ["fast", "safe"]}}
    job = client.submit(
        algorithm="cma-es",
        problem={"variables": variables, "external": True},
        budget={"evaluations": 120},
        seed=1,
    )
    while job["status"] == "running":
        results = []
        for trial in client.ask(job, 8)["trials"]:
            x, mode = trial["variables"]["x"], trial["variables"]["mode"]
            value = x**2 + (mode == "safe")
            results.append({"id": trial["id"], "value": value, "constraints": [1 - x]})
        job = client.tell(job, results)
    assert (job["best"]["feasible"], job["best"]["variables"]["mode"]) == (True, "fast")

Path("drop.csv").write_text("Time (s);Height\n0;1,5\n1;3,5\n2;5,5\n")
line = "sum((Height - a*Time_s - b)^2)"
job = command("run", "--data", "drop.csv", "--formula", line, "--var", "a=-9:9", "--var", "b=-9:9")
assert abs(job["best"]["variables"]["a"] - 2) < 1e-6
Path("job.yaml").write_text("problem: {benchmark: levy, dimension: 5}\nbudget: {target: 1e-9}\n")
assert command("run", "job.yaml", "--seed", "3", "--plot", "levy.svg")["stop_reason"] == "target"
assert "<svg" in Path("levy.svg").read_text()
command("run", "--formula", "x", "--var", "x=0:1", "--constraint", "x >= 2", code=4)
command("run", "--formula", "2x", "--var", "x=0:1", code=2)
flags = ["-a", "pso:population=20,abc", "-b", "sphere", "-d", "2", "--runs", "2"]
assert len(command("compare", *flags, "--evaluations", "1e3")["cells"]) == 2
assert len(command("jobs", "--limit", "2")["items"]) == 2
