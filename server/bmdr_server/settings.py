"""What an operator can set. Each field is a flag of ``bmdr serve`` and a ``BMDR_*`` variable."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bmdr.errors import InvalidArgumentError
from bmdr.kernels.cpu import available_cores
from bmdr.registry.schema import ANY_CASE, Record, explain


class Settings(Record):
    listen: str = Field(
        "127.0.0.1:50051", description="HOST:PORT or unix:PATH; separate several with commas"
    )
    metrics_listen: str = Field(
        "127.0.0.1:9464", description="HOST:PORT for Prometheus and for HTTP probes, or 'off'"
    )
    models: Path | None = Field(None, description="a registry to use on top of the bundled models")
    fuse: bool = Field(True, description="off: run every network in ONNX Runtime")
    reload_seconds: float = Field(
        2,
        ge=0,
        description="how often to look for changes in the registry and the TLS files; 0: only on "
        "SIGHUP",
    )
    threads: int = Field(
        default_factory=available_cores,
        ge=1,
        le=256,
        description="compute threads for small requests, and again for large ones; by default "
        "the container's CPU limit",
    )
    max_message_mib: int = Field(64, ge=1, le=2047, description="the largest request")
    max_res: int = Field(
        2**20, ge=1, description="the most REs in a request, times its groups, over all its items"
    )
    max_groups: int = Field(4096, ge=1, description="the most groups in a pairing request")
    max_batch: int = Field(1024, ge=1, description="the most items in a batch")
    max_fields: int = Field(
        2**18, ge=1, description="the most protobuf fields in a request; a group takes two"
    )
    max_id_bytes: int = Field(256, ge=0, description="the longest id of a batch or stream item")
    max_streams: int = Field(256, ge=1, description="the most open Stream calls")
    max_in_flight: int = Field(
        64, ge=1, description="the most small requests admitted; a quarter as many large ones"
    )
    max_in_flight_mib: int = Field(
        256, ge=1, description="the most bytes of large requests admitted"
    )
    max_memory_mib: int | None = Field(
        None,
        ge=1,
        description="refuse work that would make the process larger; by default 750, or less if "
        "the container's limit is near that",
    )
    max_connection_seconds: int = Field(
        0,
        ge=0,
        le=10**6,
        description="after this, ask clients to reconnect and end their streams, so that they find "
        "new replicas; 0: never",
    )
    drain_delay_seconds: float = Field(
        0, ge=0, description="after SIGTERM, how long to keep serving with readiness failed"
    )
    drain_seconds: float = Field(20, ge=0, description="then, how long to let calls finish")
    tls_cert: Path | None = Field(None, description="PEM certificate chain; turns TLS on")
    tls_key: Path | None = Field(None, description="its PEM private key")
    tls_client_ca: Path | None = Field(
        None, description="PEM authority that clients' certificates must come from: mutual TLS"
    )
    log_level: Annotated[Literal["debug", "info", "warning", "error"], ANY_CASE] = Field(
        "info", description="debug (also logs each refused request), info, warning or error"
    )

    @property
    def max_large_in_flight(self) -> int:
        return max(1, self.max_in_flight // 4)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("give --tls-cert and --tls-key together")
        if self.tls_client_ca is not None and self.tls_cert is None:
            raise ValueError("--tls-client-ca needs --tls-cert and --tls-key")
        return self


def variable_name(field: str) -> str:
    return f"BMDR_{field.upper()}"


def load_settings(flags: Mapping[str, object], environment: Mapping[str, str]) -> Settings:
    """Flags win over variables. An empty variable counts as unset."""
    given = {}
    for name in Settings.model_fields:
        value = flags.get(name)
        value = environment.get(variable_name(name)) or None if value is None else value
        if value is not None:
            given[name] = value
    try:
        return Settings.model_validate(given)
    except ValueError as error:
        raise InvalidArgumentError(f"flags or BMDR_* variables: {explain(error)}") from error
