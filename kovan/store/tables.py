"""The tables. Times are seconds since 1970 on the database's own clock.

A transaction that touches both a task and its job or experiment locks the task first; and
before a task of a job with islands, its archipelago.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData(naming_convention={"ix": "ix_%(table_name)s_%(column_0_N_name)s"})

_Serial = BigInteger().with_variant(Integer, "sqlite")
_Json = JSON(none_as_null=True)


def _partial_index(name: str, *columns: str, where: str, unique: bool = False) -> Index:
    condition = text(where)
    return Index(name, *columns, unique=unique, sqlite_where=condition, postgresql_where=condition)


def _owned(name: str, *rest: Any) -> Table:
    """A table of things that clients create, list and delete."""
    return Table(
        name,
        metadata,
        Column("number", _Serial, primary_key=True),
        Column("id", Text, nullable=False, unique=True),
        Column("owner", Text, nullable=False),
        Column("name", Text),
        Column("created_at", Double, nullable=False),
        Column("idempotency_key", Text),
        Column("request_digest", Text),
        *rest,
        Index(None, "owner", "number"),
        _partial_index(
            f"ix_{name}_idempotency",
            *("owner", "idempotency_key"),
            where="idempotency_key IS NOT NULL",
            unique=True,
        ),
        sqlite_autoincrement=True,
    )


def _submitted(name: str, *rest: Any) -> Table:
    """A table of things that run. A row whose `finished_at` is set never changes."""
    return _owned(
        name,
        Column("status", Text, nullable=False),
        Column("error", Text),
        Column("started_at", Double),
        Column("finished_at", Double),
        Column("webhook", Text),
        *rest,
        Column("spec", _Json, nullable=False),
        Column("outline", _Json),  # what lists show of the spec, which can hold a whole table
        Column("spec_length", Integer),
        Index(None, "owner", "status", "number"),
        _partial_index(f"ix_{name}_finished_at", "finished_at", where="finished_at IS NOT NULL"),
    )


def _part_of(parent: str, **options: Any) -> Column[str]:
    key = ForeignKey(f"{parent}s.id", ondelete="CASCADE")
    return Column(f"{parent}_id", Text, key, **options)


def _tags_of(parent: str) -> Table:
    return Table(
        f"{parent}_tags",
        metadata,
        Column("owner", Text, primary_key=True),
        Column("tag", Text, primary_key=True),
        Column(
            "number",
            BigInteger,
            ForeignKey(f"{parent}s.number", ondelete="CASCADE"),
            primary_key=True,
            index=True,
        ),
    )


jobs = _submitted(
    "jobs",
    Column("algorithm", Text, nullable=False),
    Column("stop_reason", Text),
    Column("progress", Double, nullable=False, server_default="0"),
    Column("evaluations", BigInteger, nullable=False, server_default="0"),
    Column("iterations", BigInteger, nullable=False, server_default="0"),
    Column("seconds", Double, nullable=False, server_default="0"),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("best", _Json),
    Column("recommended", _Json),
    Column("continues", Text),
    Index(None, "owner", "algorithm", "number"),
)
job_tags = _tags_of("job")

histories = Table(
    "histories",
    metadata,
    _part_of("job", primary_key=True),
    Column("steps", LargeBinary, nullable=False),
    Column("path", _Json),
)

# Both are rows of doubles. Each objective is to be minimized, and a point is in the search's box;
# but see `kovan.engine.trials.fronts` for an external job's.
fronts = Table(
    "fronts",
    metadata,
    _part_of("job", primary_key=True),
    Column("objectives", LargeBinary, nullable=False),
    Column("points", LargeBinary, nullable=False),
)

experiments = _submitted(
    "experiments",
    Column("runs_total", Integer, nullable=False),
    Column("runs_done", Integer, nullable=False, server_default="0"),
)
experiment_tags = _tags_of("experiment")

runs = Table(
    "runs",
    metadata,
    _part_of("experiment", primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("value", Double),
    Column("error", Double),
    Column("violation", Double),
    Column("evaluations", BigInteger, nullable=False),
    Column("iterations", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
    Column("stop_reason", Text, nullable=False),
    Column("best", _Json),
    Column("steps", LargeBinary, nullable=False),
    Column("front", LargeBinary),  # as fronts.objectives
)

# The queue of record: a row for each unfinished job, island of a job, or part of an experiment.
tasks = Table(
    "tasks",
    metadata,
    Column("number", _Serial, primary_key=True),
    _part_of("job", index=True),
    _part_of("experiment", index=True),
    Column("next_run", Integer),
    Column("end_run", Integer),
    Column("served", Double, nullable=False, server_default="0"),
    Column("lease", Text),
    Column("lease_expires", Double),
    Column("losses", Integer, nullable=False, server_default="0"),
    Column("cancelled", Boolean, nullable=False, server_default=text("false")),
    Column("checkpoint", LargeBinary),
    Column("owner", Text, nullable=False, server_default=""),
    Column("keeper", Text),  # the worker for which a waiting task is reserved, until lease_expires
    Column("island", Integer),
    Column("awaits", Integer),  # it cannot be claimed until its archipelago has this many rounds
    Column("strikes", Integer, nullable=False, server_default="0"),  # losses not yet forgiven
    Column("struck_at", Double, nullable=False, server_default="0"),  # `served`, at the last one
    _partial_index("ix_tasks_waiting", "owner", "served", "number", where="lease IS NULL"),
    _partial_index("ix_tasks_leased", "owner", where="lease IS NOT NULL"),
    sqlite_autoincrement=True,
)

# A row for each unfinished job with islands.
archipelagos = Table(
    "archipelagos",
    metadata,
    _part_of("job", primary_key=True),
    Column("rounds", Integer, nullable=False, server_default="0"),  # that every island has ended
    Column("state", LargeBinary),
)

# What an island sent at the end of a round. All are kept, so that any island can be run again.
letters = Table(
    "letters",
    metadata,
    Column("job_id", Text, ForeignKey("archipelagos.job_id", ondelete="CASCADE"), primary_key=True),
    Column("island", Integer, primary_key=True),
    Column("round", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# A row for each unfinished job that its client evaluates.
external_states = Table(
    "external_states",
    metadata,
    _part_of("job", primary_key=True),
    Column("deadline", Double, index=True),
    Column("next_trial", BigInteger, nullable=False, server_default="0"),
    Column("revision", BigInteger, nullable=False, server_default="0"),
    Column("asked_at", LargeBinary),  # of release 0.1.0, until its trials are put on record
    Column("checkpoint", LargeBinary),
    Column("handed", BigInteger, nullable=False, server_default="0"),  # trials, of its budget
    Column("iteration", BigInteger, nullable=False, server_default="0"),
    Column("stopped_by", Text),
    Column("touched_at", Double, index=True),
)

trials = Table(
    "trials",
    metadata,
    _part_of("job", primary_key=True),
    Column("id", BigInteger, primary_key=True),
    Column("state", Text, nullable=False),
    Column("variables", _Json, nullable=False),
    Column("digest", BigInteger),  # of the variables, where a repeat is to be avoided
    Column("origin", Text, nullable=False),
    Column("value", Double),
    Column("values", _Json),  # by name, where there are several objectives
    Column("constraints", _Json),
    Column("violation", Double),
    Column("notes", _Json),
    Column("asked_at", Double),
    Column("handed_at", Double),  # later than asked_at once it has timed out
    Column("told_at", Double),
    Column("request", Text),  # the idempotency key of the last ask for it, or of its handing in
    Index(None, "digest", "job_id"),
    _partial_index("ix_trials_pending", "job_id", "id", where="state = 'pending'"),
)

datasets = _owned(
    "datasets",
    Column("deleted", Boolean, nullable=False, server_default=text("false")),
    Column("digest", Text, nullable=False),
    Column("rows", Integer, nullable=False),
    Column("description", _Json, nullable=False),
    Column("data", _Json, nullable=False),
)

# A deleted dataset is kept, out of sight, while a row here names it.
dataset_uses = Table(
    "dataset_uses",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("dataset_id", Text, ForeignKey("datasets.id"), nullable=False, index=True),
    _part_of("job", index=True),
    _part_of("experiment", index=True),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("attempts", Integer, nullable=False, server_default="0"),
    Column("due_at", Double, nullable=False, index=True),
)

# Written only to learn whether writing works.
probes = Table(
    "probes",
    metadata,
    Column("number", _Serial, primary_key=True),
    Column("ballast", LargeBinary, nullable=False),
)
