import ssl
import subprocess

import pytest

from devtools.origin import Origin, body_of
from tests.agent.fleets import caches, fresh
from tests.needs import tool


@pytest.mark.parametrize(
    ("name", "trusted", "status"),
    [("localhost", True, 200), ("localhost", False, 502), ("other.test", True, 502)],
)
def test_nginx_takes_an_https_origin_only_with_a_trusted_certificate_for_its_name(
    name, trusted, status, tmp_path
):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    flags = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    command = [tool("openssl"), *flags.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    settings = {
        "fleet": {"nodes": {"a": {}}},
        "agent": {"origin_ca_file": str(certificate)} if trusted else {},
    }
    with Origin(tls) as origin, caches("nginx", origin, **settings) as (node,):
        target, _ = fresh()
        response = node.get(target)
        assert (response.status, response.body == body_of(target)) == (status, status == 200)
