"""The `kafka` section names the brokers, and says how to connect to them."""

from typing import Any, Literal, Self

from pydantic import Field, FilePath, SecretStr, field_validator, model_validator

from restock.config.addresses import check_address
from restock.config.section import Section


class SaslSettings(Section):
    """These settings hold the account with which restock signs in to the Kafka brokers."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    """The SASL mechanism with which to sign in."""
    username: str
    """The account on the broker."""
    password: SecretStr
    """The account's password. Best given as `RESTOCK_KAFKA__SASL__PASSWORD`."""


class TlsSettings(Section):
    """These settings hold the certificates for encrypted connections to the Kafka brokers."""

    ca_file: FilePath | None = None
    """The certificate of the authority that signed the brokers' certificates. Unset, the system's
    authorities are trusted.
    """
    cert_file: FilePath | None = None
    """This client's certificate, for brokers that ask for one."""
    key_file: FilePath | None = None
    """The key of that certificate, if it is not in the same file."""
    key_password: SecretStr | None = None
    """The password of that key."""

    @model_validator(mode="after")
    def _key_needs_a_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class KafkaSettings(Section):
    """These settings say how to reach the Kafka brokers, and how restock's topics are named."""

    bootstrap: str = "127.0.0.1:9092"
    """The brokers to contact first, separated by commas. The port is 9092 unless one is given."""
    prefix: str = Field(default="restock", pattern=r"^[A-Za-z0-9._-]{1,200}$")
    """Topics are named PREFIX.NAME."""
    partitions: int = Field(default=4, ge=1, le=1024)
    """How many partitions the requests topic gets, if restock has to create it."""
    sasl: SaslSettings | None = None
    """Sign in with a name and password."""
    tls: TlsSettings | None = None
    """Encrypt the connections. `true` trusts the system's authorities."""

    @field_validator("bootstrap")
    @classmethod
    def _check_brokers(cls, given: str) -> str:
        brokers = [broker.strip() for broker in given.split(",")]
        brokers = [
            broker if ":" in broker or not broker else f"{broker}:9092" for broker in brokers
        ]
        try:
            return ",".join(map(check_address, brokers))
        except ValueError:
            raise ValueError("expected HOST:PORT, or several separated by commas") from None

    @field_validator("tls", mode="before")
    @classmethod
    def _allow_a_switch(cls, given: Any) -> Any:
        return {"true": {}, "false": None}.get(str(given).lower(), given)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"
