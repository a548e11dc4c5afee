"""Settings, each from the environment variable `KOVAN_<NAME>`. docs/deployment.md lists them."""

import base64
import re
from typing import Annotated, Literal, Self

from platformdirs import user_data_path
from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from kovan.spec.limits import Limits


def _split(given: object) -> object:
    if not isinstance(given, str):
        return given
    if items := [item.strip() for item in given.split(",") if item.strip()]:
        return items
    raise ValueError("lists nothing; unset it, or separate its entries with commas")


def _default_database() -> str:
    return f"sqlite:///{user_data_path('kovan', appauthor=False) / 'kovan.db'}"


CommaSeparated = BeforeValidator(_split)


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(
        env_prefix="KOVAN_", env_ignore_empty=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    database_url: str = Field(default_factory=_default_database, repr=False)
    database_timeout_seconds: Annotated[float, Field(ge=0.2)] = 8
    broker_url: str | None = Field(None, repr=False)
    lease_seconds: Annotated[float, Field(ge=0.2, le=86_400)] = 10
    max_attempts: PositiveInt = 5
    retention_days: PositiveFloat | None = None
    external_idle_seconds: PositiveFloat = 30 * 24 * 3600

    api_keys: Annotated[list[SecretStr], NoDecode, CommaSeparated] = []
    allow_open_network: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, CommaSeparated] = []
    cors_origins: Annotated[list[str], NoDecode, CommaSeparated] = []
    root_path: str = ""
    webhook_hosts: Annotated[list[str], NoDecode, CommaSeparated] = []
    webhook_secret: SecretStr | None = None

    max_body_bytes: PositiveInt = 32 * 2**20
    max_json_depth: Annotated[int, Field(ge=1, le=200)] = 32
    max_table_cells: PositiveInt = 2_000_000
    max_queue: PositiveInt = 100_000
    max_waits: PositiveInt = 1000
    max_streams: PositiveInt = 200
    max_queue_per_owner: PositiveInt | None = None
    max_waits_per_owner: PositiveInt | None = None
    max_streams_per_owner: PositiveInt | None = None

    log_format: Literal["auto", "text", "json"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("broker_url")
    @classmethod
    def _check_broker(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "redis+socket://", "sentinel://")):
            raise ValueError("must be a Redis URL, such as redis://localhost:6379/0")
        return url

    @field_validator("root_path")
    @classmethod
    def _check_root_path(cls, path: str) -> str:
        path = f"/{path.strip('/')}".rstrip("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path, re.ASCII):
            raise ValueError("must be a plain path, such as /kovan")
        if re.match("/(v1|static|docs|healthz|readyz|metrics)(/|$)", path):
            raise ValueError("is among Kovan's own paths; choose another, such as /kovan")
        return path

    @field_validator("cors_origins")
    @classmethod
    def _check_origins(cls, origins: list[str]) -> list[str]:
        origins = [origin.lower().rstrip("/") for origin in origins]
        if not all(re.fullmatch(r"\*|[a-z][\w+.-]*://[^/*\s]+", origin) for origin in origins):
            raise ValueError("entries are * or origins, such as https://app.example.com")
        return origins

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.webhook_hosts and min(map(len, self.webhook_keys), default=0) < 24:
            raise ValueError(
                "KOVAN_WEBHOOK_HOSTS needs KOVAN_WEBHOOK_SECRET: whsec_ and then 24 to 64 random "
                'bytes in base64, as from: echo "whsec_$(openssl rand -base64 32)"'
            )
        if "*" in self.cors_origins and not self.api_keys:
            raise ValueError(
                "KOVAN_CORS_ORIGINS=* needs KOVAN_API_KEYS, or any web page could use the service"
            )
        return self

    @property
    def webhook_keys(self) -> list[bytes]:
        """There are two while a secret is being replaced."""
        given = self.webhook_secret.get_secret_value() if self.webhook_secret else ""
        secrets = (each.removeprefix("whsec_") for each in given.replace(",", " ").split())
        try:
            return [base64.b64decode(each, validate=True) for each in secrets]
        except ValueError:
            return []
