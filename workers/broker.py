"""Turns KOVAN_BROKER_URL into what Celery needs."""

from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

from kovan.inputs.errors import InvalidInputError, unknown

_SETTING = "KOVAN_BROKER_URL"
_TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}
_CHECKS = ("required", "optional", "none")


class Broker(NamedTuple):
    url: str
    options: dict[str, Any]


def read_broker_url(url: str) -> Broker:
    """Several addresses are separated by `;`, and share their options and their database."""
    try:
        addresses = [urlsplit(each.strip()) for each in url.split(";") if each.strip()]
        for each in addresses:
            if each.port == 0 or "@" in each.path + each.query.partition("=")[0] + each.fragment:
                raise ValueError
    except ValueError:  # Its message would show a part of the password.
        raise InvalidInputError(
            "is not a valid URL; in a password, write / ? # ; as %2F %3F %23 %3B", _SETTING
        ) from None
    query = {name: value for each in addresses for name, value in parse_qsl(each.query)}
    options: dict[str, Any] = dict(_TIMEOUTS)
    if addresses[0].scheme == "rediss" or any(name.startswith("ssl_") for name in query):
        query = _verifying(query)
    if addresses[0].scheme == "sentinel":
        options["master_name"] = query.pop("master_name", "mymaster")
        password = query.pop("sentinel_password", None)
        options["sentinel_kwargs"] = _TIMEOUTS | _for_sentinels(query) | {"password": password}
        path = max((each.path for each in addresses), key=len)
        user = max((each.netloc.rpartition("@")[0] for each in addresses), key=len)
        hosts = (each.netloc.rpartition("@")[2] for each in addresses)
        places = [f"sentinel://{user}{'@' * bool(user)}{host}{path}" for host in hosts]
    else:
        places = [f"{each.scheme}://{each.netloc}{each.path}" for each in addresses]
    ending = f"?{urlencode(query)}" if query else ""
    return Broker(";".join(place + ending for place in places), options)


def _verifying(query: dict[str, str]) -> dict[str, str]:
    """Left to itself, Celery accepts any certificate."""
    check = query.get("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if check not in _CHECKS:
        raise unknown("ssl_cert_reqs", check, _CHECKS, _SETTING)
    return {"ssl_check_hostname": str(check != "none")} | query | {"ssl_cert_reqs": check}


def _for_sentinels(query: dict[str, str]) -> dict[str, Any]:
    """Celery would use TLS only with the master."""
    tls: dict[str, Any] = {name: value for name, value in query.items() if name.startswith("ssl_")}
    if tls:
        tls |= {"ssl": True, "ssl_check_hostname": tls["ssl_check_hostname"].lower() != "false"}
    return tls


def explain(error: Exception) -> str:
    """Why the broker cannot be reached, with the remedy where there is a known one."""
    cause = str(error).rstrip(".")
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return (
            f"{cause}. End {_SETTING} with ?ssl_ca_certs=FILE to name its CA, "
            "or with ?ssl_cert_reqs=none to accept any certificate"
        )
    if "No master found" in cause:
        return f"{cause}. {_SETTING} takes ?master_name=NAME and &sentinel_password=PASSWORD"
    return cause
