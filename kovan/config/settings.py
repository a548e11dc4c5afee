"""Settings, each from the environment variable `KOVAN_<NAME>`. docs/deployment.md lists them."""

import base64
import binascii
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
    broker_url: str | None = Field(None, repr=False)
    lease_seconds: Annotated[float, Field(ge=0.2, le=86_400)] = 10
    max_attempts: PositiveInt = 5
    retention_days: PositiveFloat | None = None
    external_idle_seconds: PositiveFloat = 30 * 24 * 3600

    api_keys: Annotated[list[SecretStr], NoDecode, CommaSeparated] = []
    allow_open_network: bool = False
    allowed_hosts: Annotated[list[str], NoDecode, CommaSeparated] = []
    webhook_hosts: Annotated[list[str], NoDecode, CommaSeparated] = []
    webhook_secret: SecretStr | None = None

    max_body_bytes: PositiveInt = 32 * 2**20
    max_json_depth: Annotated[int, Field(ge=1, le=200)] = 32
    max_table_cells: PositiveInt = 2_000_000
    max_queue: PositiveInt = 100_000
    max_waits: PositiveInt = 1000
    max_streams: PositiveInt = 200

    log_format: Literal["auto", "text", "json"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("broker_url")
    @classmethod
    def _check_broker(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "redis+socket://", "sentinel://")):
            raise ValueError("must be a Redis URL, such as redis://localhost:6379/0")
        return url

    @model_validator(mode="after")
    def _check_webhooks(self) -> Self:
        if self.webhook_hosts and len(self.webhook_key) < 24:
            raise ValueError(
                "KOVAN_WEBHOOK_HOSTS needs KOVAN_WEBHOOK_SECRET: whsec_ and then 24 to 64 random "
                'bytes in base64, as from: echo "whsec_$(openssl rand -base64 32)"'
            )
        return self

    @property
    def webhook_key(self) -> bytes:
        secret = self.webhook_secret.get_secret_value() if self.webhook_secret else ""
        try:
            return base64.b64decode(secret.removeprefix("whsec_"), validate=True)
        except binascii.Error:
            return b""
