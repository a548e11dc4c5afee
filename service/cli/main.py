"""The commands and their flags."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from kovan import __version__
from kovan.inputs.errors import InvalidInputError

app = typer.Typer(
    help="Kovan: optimization as a service. Commands run in this process unless given --url.",
    epilog="Exit codes: 0 done, 1 failed or cancelled, 2 bad input, 3 service unavailable, "
    "4 nothing feasible, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _flag(text: str, *names: str, **options: object) -> object:
    return typer.Option(*names, help=text, show_default=False, **options)  # type: ignore[call-overload]


SpecFile = Annotated[
    str | None,
    typer.Argument(
        metavar="[SPEC]",
        help="A JSON, YAML or TOML file, - for standard input, or an example's name. "
        "Flags override it.",
    ),
]
Url = Annotated[str | None, _flag("A running service.", envvar="KOVAN_URL")]
ApiKey = Annotated[str | None, _flag("Its key.", envvar="KOVAN_API_KEY")]
AsJson = Annotated[bool, _flag("Print the API's JSON.", "--json")]
Plot = Annotated[
    Path | None,
    _flag("Save a plot of the convergence or the front, as .png or .svg.", metavar="FILE"),
]
Dimension = Annotated[int | None, _flag("A benchmark's dimension.", "--dimension", "-d")]
Evaluations = Annotated[float | None, _flag("Stop after this many evaluations.", metavar="N")]
Iterations = Annotated[int | None, _flag("Stop after this many iterations.")]
Seconds = Annotated[float | None, _flag("Stop after this long.")]
Target = Annotated[float | None, _flag("Stop at a value this good.")]
Stall = Annotated[int | None, _flag("Stop after this many evaluations without improvement.")]
Seed = Annotated[int | None, _flag("Makes the result repeatable.")]
Shift = Annotated[int | None, _flag("A seed that moves a benchmark's optimum.")]
Name = Annotated[str | None, _flag("A name to find it by.")]
DataOptions = Annotated[
    list[str] | None, _flag("How to read the table, such as decimal=comma.", metavar="NAME=VALUE")
]
Results = Annotated[
    Path | None, _flag("Hand in earlier results, from a table or from JSON.", metavar="FILE")
]
Tags = Annotated[list[str] | None, _flag("A tag; repeat for more.")]


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, _flag("Print the version.", "--version")] = False) -> None:
    if version:
        print(f"kovan {__version__}")
        raise typer.Exit


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[
        int | None, _flag("Embedded workers; by default one a core, up to 8.", min=0, max=1024)
    ] = None,
    allow_open_network: Annotated[
        bool, _flag("Listen beyond loopback without API keys.", "--allow-open-network")
    ] = False,
) -> None:
    """Serve the API and the dashboard."""
    from service import server

    server.serve(host, port, workers, allow_open_network=allow_open_network)


@app.command()
def worker(
    concurrency: Annotated[int | None, _flag("Processes; by default one a core.", min=1)] = None,
) -> None:
    """Run a Celery worker on KOVAN_BROKER_URL and KOVAN_DATABASE_URL."""
    from service import server

    raise typer.Exit(server.work(concurrency))


class _WithProgram(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The words after `--` are a program; but one word alone is the spec, as usual."""
        if "--" in args[:-2]:
            at = args.index("--")
            args, ctx.meta["program"] = args[:at], args[at + 1 :]
        return super().parse_args(ctx, args)


@app.command(cls=_WithProgram)
def run(
    context: typer.Context,
    spec: SpecFile = None,
    benchmark: Annotated[str | None, _flag("A benchmark's name.", "--benchmark", "-b")] = None,
    dimension: Dimension = None,
    shift: Shift = None,
    formula: Annotated[str | None, _flag("An objective, written as in NumPy.")] = None,
    objective: Annotated[
        list[str] | None,
        _flag("One of several: cost=r^2*h or volume:max=r*h; for a program, cost or volume:max."),
    ] = None,
    var: Annotated[
        list[str] | None,
        _flag(
            "A variable: x=-5:5, x=0: or just x, n=1:12:int, k=1e-6:1:log, d=0:9:step=0.5, "
            "t=0.5,0.8,1.2, on=binary, w[20]=0:1 or m[2,3]=0:1. For a program, also "
            "'degree=2:5:int when kernel=poly'."
        ),
    ] = None,
    constraint: Annotated[list[str] | None, _flag("Such as 'x + y <= 1'; repeat for more.")] = None,
    let: Annotated[
        list[str] | None, _flag("Data: rent=100, d=30,20 or c=[[4,6],[5,3]].", metavar="NAME=VALUE")
    ] = None,
    data: Annotated[
        Path | None, _flag("A table whose columns the formula names.", metavar="FILE")
    ] = None,
    data_option: DataOptions = None,
    maximize: Annotated[bool, _flag("Higher values are better.", "--maximize")] = False,
    algorithm: Annotated[
        str | None, _flag("Such as pso, or pso:population=20,c1=2.", "--algorithm", "-a")
    ] = None,
    evaluations: Evaluations = None,
    iterations: Iterations = None,
    seconds: Seconds = None,
    target: Target = None,
    stall: Stall = None,
    gap: Annotated[float | None, _flag("Stop once proven within this share of the best.")] = None,
    islands: Annotated[int | None, _flag("Populations that run side by side.")] = None,
    seed: Seed = None,
    name: Name = None,
    tag: Tags = None,
    workers: Annotated[int | None, _flag("Copies of the program at once.", min=1, max=1024)] = None,
    timeout: Annotated[
        float | None, _flag("Seconds after which the program's trial fails.", min=0.001, max=1e9)
    ] = None,
    results: Results = None,
    continued: Annotated[
        str | None,
        _flag("Go on with this job, or give it a new budget.", "--continue", metavar="ID"),
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Run one job, and print its result.

    After --, name a program of your own that prints its result last:

    \b
    kovan run --var lr=1e-5:1:log --evaluations 40 --workers 4 -- ./train.sh --lr {lr}
    """
    from service.cli import actions, flags

    problem = flags.given(
        benchmark=benchmark,
        dimension=dimension,
        shift=shift,
        formula=formula,
        objectives=flags.objectives(objective or []),
        variables=var and dict(map(flags.variable, var)),
        constraints=constraint,
        data=flags.data(let or []),
        goal="maximize" if maximize else None,
    )
    program = context.meta.get("program")
    if continued and (spec or problem or algorithm or islands or tag or data):
        raise InvalidInputError("takes only a new budget, --seed and --name", "--continue")
    if not (spec or problem or continued or program):
        raise InvalidInputError("give a spec file, --benchmark or --formula; see kovan run --help")
    if not program and (workers or timeout or results):
        raise InvalidInputError("--workers, --timeout and --results go with -- PROGRAM {name}")
    if program and data:
        raise InvalidInputError("goes with --formula, not with a program", "--data")
    budget = flags.given(
        evaluations=evaluations,
        iterations=iterations,
        seconds=seconds,
        target=target,
        stall=stall,
        gap=gap,
    )
    changes = flags.given(
        problem=problem,
        algorithm=algorithm and flags.algorithm(algorithm),
        budget=budget,
        islands=islands,
        seed=seed,
        name=name,
        tags=tag,
    )
    options = flags.assignments(data_option or [], "--data-option")
    if program:
        from service.cli.tuning import Evaluators, Tuning

        evaluators = Evaluators(program, workers or 1, timeout)
        earlier = (results, options) if results else None
        Tuning(url, api_key, as_json).optimize(spec, changes, continued, evaluators, earlier, plot)
    elif continued:
        actions.Session(url, api_key, as_json).go_on(continued, changes, plot)
    else:
        table = (data, options) if data else None
        actions.Session(url, api_key, as_json).run(spec, changes, table, plot)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table: CSV, text or xlsx.")],
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help='Such as "y ~ a * exp(-k * x) + c".')
    ],
    sigma: Annotated[str | None, _flag("A column of standard deviations, or a formula.")] = None,
    loss: Annotated[str | None, _flag("For outliers: soft_l1, huber or cauchy.")] = None,
    loss_scale: Annotated[float | None, _flag("The residual beyond which it softens.")] = None,
    var: Annotated[list[str] | None, _flag("Bounds: k=0:, a=1:10, or c=2 to fix it.")] = None,
    initial: Annotated[list[str] | None, _flag("A starting value, such as k=0.5.")] = None,
    constraint: Annotated[list[str] | None, _flag("Such as 'k1 <= k2'; repeat for more.")] = None,
    data_option: DataOptions = None,
    seconds: Annotated[float | None, _flag("Go on searching for this long.")] = None,
    seed: Seed = None,
    name: Name = None,
    tag: Tags = None,
    plot: Annotated[Path | None, _flag("Save the figure, as .png or .svg.", metavar="FILE")] = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Fit a model to a file, with no bounds or starting values, and print the report."""
    from service.cli import fitting, flags

    problem = flags.given(
        fit=model,
        sigma=sigma,
        loss=loss,
        loss_scale=loss_scale,
        variables=dict(map(fitting.parameter, var or [])),
        initial=fitting.starts(initial or []),
        constraints=constraint,
    )
    budget = flags.given(seconds=seconds)
    spec = flags.given(problem=problem, budget=budget, seed=seed, name=name, tags=tag)
    table = file, flags.assignments(data_option or [], "--data-option")
    fitting.Fitting(url, api_key, as_json).fit(spec, table, plot)


@app.command()
def compare(
    spec: SpecFile = None,
    algorithm: Annotated[
        list[str] | None,
        _flag("As for run; repeat, or list names with commas.", "--algorithm", "-a"),
    ] = None,
    benchmark: Annotated[
        list[str] | None, _flag("Repeat, or list with commas.", "--benchmark", "-b")
    ] = None,
    dimension: Dimension = None,
    shift: Shift = None,
    runs: Annotated[int | None, _flag("Runs of each algorithm on each problem; 30.")] = None,
    check_bias: Annotated[bool, _flag("Also run each problem shifted.", "--check-bias")] = False,
    evaluations: Evaluations = None,
    iterations: Iterations = None,
    seconds: Seconds = None,
    target: Target = None,
    stall: Stall = None,
    seed: Seed = None,
    name: Name = None,
    tag: Tags = None,
    plot: Plot = None,
    export: Annotated[
        Path | None, _flag("Save the table, as .csv, .md, .tex or .xlsx.", metavar="FILE")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Run an experiment, and print its table."""
    from service.cli import actions, flags

    if spec is None and not (algorithm and benchmark):
        raise InvalidInputError("give a spec file, or --algorithm and --benchmark")
    problems = [
        flags.given(benchmark=each, dimension=dimension, shift=shift)
        for each in flags.listed(benchmark or [])
    ]
    if not problems and (dimension, shift) != (None, None):
        raise InvalidInputError("--dimension and --shift go with --benchmark")
    budget = flags.given(
        evaluations=evaluations, iterations=iterations, seconds=seconds, target=target, stall=stall
    )
    changes = flags.given(
        algorithms=[flags.algorithm(each) for each in flags.listed(algorithm or [])],
        problems=problems,
        runs=runs,
        check_bias=check_bias or None,
        budget=budget,
        seed=seed,
        name=name,
        tags=tag,
    )
    actions.Session(url, api_key, as_json).compare(spec, changes, plot, export)


@app.command()
def jobs(
    job_id: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show this job.")] = None,
    status: Annotated[str | None, _flag("Only jobs with this status.")] = None,
    algorithm: Annotated[str | None, _flag("Only jobs of this algorithm.")] = None,
    tag: Annotated[str | None, _flag("Only jobs with this tag.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most to list.")] = 20,
    cancel: Annotated[bool, _flag("Cancel the job with this ID.", "--cancel")] = False,
    plot: Plot = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List jobs, newest first, or show one."""
    from service.cli import actions

    session = actions.Session(url, api_key, as_json)
    if job_id is not None:
        session.show_job(job_id, plot, cancel=cancel)
    elif cancel or plot:
        raise InvalidInputError("--cancel and --plot need a job's ID")
    else:
        session.list_jobs(limit, status=status, algorithm=algorithm, tag=tag)


@app.command()
def trials(
    job_id: Annotated[str, typer.Argument(metavar="ID", help="An external job.")],
    state: Annotated[str | None, _flag("Only those that are pending, told or failed.")] = None,
    results: Results = None,
    data_option: DataOptions = None,
    export: Annotated[Path | None, _flag("Save them all, as .csv.", metavar="FILE")] = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List a job's trials, and how much each variable matters."""
    from service.cli import flags, tuning

    earlier = (results, flags.assignments(data_option or [], "--data-option")) if results else None
    tuning.Tuning(url, api_key, as_json).trials(job_id, state, earlier, export)


@app.command()
def algorithms(
    name: Annotated[str | None, typer.Argument(help="Show this one's parameters.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """List the algorithms, or describe one."""
    from service.cli import actions

    actions.Session(url, api_key, as_json).list_algorithms(name)


def main() -> None:
    try:
        app()
    except InvalidInputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
