"""What docker/ holds for Kubernetes and Prometheus, against the real programs."""

import json
import subprocess
import tomllib
from urllib.parse import quote

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from dataflows.cli.sources import load
from dataflows.config import AlertConfig, RunConfig
from tests.support.broker import free_port, wait_until
from tests.support.fleet import fleet, interleaved
from tests.support.kafka_jars import ROOT
from tests.support.monitoring import Alerter, get_json, program, running, webhook

MONITORING, MANIFESTS = ROOT / "docker/monitoring", ROOT / "docker/kubernetes"


def test_each_rule_fires_on_its_fault_alone():
    command = [program("promtool"), "test", "rules", MONITORING / "rules_test.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("kind", [RunConfig, AlertConfig])
def test_the_manifests_settings_serve_both_commands(kind):
    path = MANIFESTS / "gsr.toml"
    assert load(kind, {}, path).output_topic == tomllib.loads(path.read_text())["output_topic"]


def test_every_query_of_the_dashboard_has_an_answer(site, tmp_path):
    site.send(interleaved(fleet(keys=2)))
    job, port = site.start(), free_port()
    job.catch_up()
    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    queries = [t["expr"].replace("$__rate_interval", "1m") for p in panels for t in p["targets"]]

    def has_answer(query):
        answer = get_json(f"http://127.0.0.1:{port}/api/v1/query?query={quote(query)}")
        return answer and answer["data"]["result"]

    with webhook() as hook:
        targets = [f"127.0.0.1:{each.port}" for each in (job, Alerter(site, "--webhook", hook.url))]
        scraping = {
            "job_name": "gsr",
            "scrape_interval": "1s",
            "static_configs": [{"targets": targets}],
        }
        settings = {"scrape_configs": [scraping], "rule_files": [str(MONITORING / "rules.yaml")]}
        (tmp_path / "prometheus.yaml").write_text(json.dumps(settings))
        command = [
            program("prometheus"),
            f"--config.file={tmp_path / 'prometheus.yaml'}",
            f"--storage.tsdb.path={tmp_path / 'series'}",
            f"--web.listen-address=127.0.0.1:{port}",
        ]
        with running(command, tmp_path / "prometheus.log"):
            assert len(queries) == 12
            for query in queries:
                wait_until(lambda query=query: has_answer(query), query)


def test_an_api_server_accepts_the_manifests_under_the_restricted_pod_standard(tmp_path):
    etcd, peer, port = (f"http://127.0.0.1:{free_port()}" for _ in range(3))
    port = port.rpartition(":")[2]
    key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.TraditionalOpenSSL,
        serialization.NoEncryption(),
    )
    (tmp_path / "key.pem").write_bytes(key)
    (tmp_path / "tokens.csv").write_text("test-only,admin,1,system:masters\n")
    store = [program("etcd"), f"--data-dir={tmp_path / 'etcd'}", f"--listen-peer-urls={peer}"]
    store += [f"--listen-client-urls={etcd}", f"--advertise-client-urls={etcd}"]
    server = [
        program("kube-apiserver"),
        f"--etcd-servers={etcd}",
        f"--secure-port={port}",
        "--bind-address=127.0.0.1",
        "--advertise-address=192.0.2.1",  # It refuses loopback here, and never uses this one.
        "--endpoint-reconciler-type=none",
        "--service-cluster-ip-range=10.0.0.0/24",
        f"--cert-dir={tmp_path}",
        f"--token-auth-file={tmp_path / 'tokens.csv'}",
        "--service-account-issuer=test",
        f"--service-account-key-file={tmp_path / 'key.pem'}",
        f"--service-account-signing-key-file={tmp_path / 'key.pem'}",
    ]
    client = [program("kubectl"), f"--server=https://127.0.0.1:{port}", "--token=test-only"]
    client += ["--insecure-skip-tls-verify", f"--cache-dir={tmp_path}", "--kubeconfig=/dev/null"]

    def kubectl(*words):
        return subprocess.run([*client, *words], capture_output=True, text=True)

    with running(store, tmp_path / "etcd.log"), running(server, tmp_path / "server.log"):
        wait_until(lambda: kubectl("create", "namespace", "gsr").returncode == 0, "the API server")
        kubectl("label", "namespace", "gsr", "pod-security.kubernetes.io/warn=restricted")
        done = kubectl("apply", "-n", "gsr", "-k", MANIFESTS, "--validate=strict")
    assert (done.returncode, done.stderr) == (0, "")
    kinds = sorted(line.partition("/")[0].partition(".")[0] for line in done.stdout.splitlines())
    assert kinds == [
        "configmap",
        "deployment",
        "networkpolicy",
        "service",
        "service",
        "statefulset",
    ]
