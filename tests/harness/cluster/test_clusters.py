import datetime
import json
import re
import shutil
import socket
from itertools import pairwise
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import psutil
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from distributed import Client

import symbench as sb
from tests import dense
from tests.processes import wait_for

REMOTE = ("run", "suite.toml", "--scheduler", "scheduler.json")


@pytest.mark.long
def test_a_late_worker_needs_none_of_the_clients_files(lab, study):
    np.save(lab.folder / "A.npy", dense.reference_matrix())
    with open(lab.folder / "suite.toml", "a") as suite:
        suite.write('[[problems]]\nkind = "matrix"\nmatrix = "A.npy"\nk = 2\nseeds = 9\n')
        suite.write("save = true\noptions = { max_iterations = 500 }\n")
    lab.scheduler()
    client = lab.begin(*REMOTE, "--wait", 60)
    wait_for(lambda: "no workers" in client.err())
    for name in ("A.npy", "faulty.py", "suite.toml"):
        (lab.folder / name).unlink()
    lab.worker(env={"OPENBLAS_NUM_THREADS": "2"})
    lab.finish(client)

    results = sb.load(study.store)
    assert results.runs["threads"].tolist() == [1] * 6
    row = results.runs.set_index("problem").loc["matrix"]
    X = results.array(row["run_id"], "eigenvectors")
    expected = np.diag([4.576779235879, 6.088224759630] * 2)
    np.testing.assert_allclose(X.T @ dense.reference_matrix() @ X, expected, atol=1e-10)


@pytest.mark.long
def test_an_installed_plug_in_reaches_workers_that_lack_it(lab):
    site = lab.folder / "site"
    (site / "mine-1.0.dist-info").mkdir(parents=True)
    (site / "mine-1.0.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (site / "mine-1.0.dist-info" / "entry_points.txt").write_text(
        "[symbench.plugins]\nmine = mine\n"
    )
    (site / "mine").mkdir()
    (site / "mine" / "steps.py").write_text("from symbench import retract\n")
    (site / "mine" / "__init__.py").write_text(
        "import symbench as sb\nfrom . import steps\n"
        "sb.register_retraction('Mine')(steps.retract)\n"
    )
    lab.scheduler()
    lab.worker()
    grid = ["--only", "start=saddle", "--set", "schemes=MineE,SRE"]
    lab.symbench("run", "target", *grid, *REMOTE[2:], env={"PYTHONPATH": str(site)})
    costs = sb.load(lab.folder / "results" / "target").runs.set_index("scheme")["cost"]
    assert costs["MineE"] == costs["SRE"]


@pytest.mark.long
def test_any_client_and_one_run_at_a_time_on_many_threads(lab, study):
    lab.scheduler()
    lab.worker("--nthreads", 4)
    slow = ["--set", "pause=0.2"]
    other = lab.begin(*REMOTE, *slow, "--out", "other")
    wait_for(lambda: study.notes("began"))
    with Client(scheduler_file=str(lab.folder / "scheduler.json"), set_as_default=False) as client:
        sb.run(lab.folder / "suite.toml", study.store, client=client, overrides={"pause": 0.2})
        assert client.submit(abs, -1).result() == 1
    lab.finish(other)
    study.assert_undisturbed()
    spans = sorted(zip(*([t for *_, t in study.notes(e)] for e in ("began", "ended")), strict=True))
    assert len(spans) == 10
    assert all(end <= begin for (_, end), (begin, _) in pairwise(spans))


@pytest.mark.long
def test_tls(lab, study):
    key = rsa.generate_private_key(65537, 2048)
    name = x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    cert_file, key_file = lab.folder / "cert.pem", lab.folder / "key.pem"
    cert_file.write_bytes(certificate.sign(key, hashes.SHA256()).public_bytes(pem))
    key_file.write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
    tls = ["--tls-ca-file", cert_file, "--tls-cert", cert_file, "--tls-key", key_file]
    lab.scheduler(*tls)
    lab.worker(*tls, "--protocol", "tls")
    address = json.loads((lab.folder / "scheduler.json").read_text())["address"]
    assert "TLS needs" in lab.symbench("run", "suite.toml", "--scheduler", address, code=2).err()
    lab.symbench("run", "suite.toml", "--scheduler", address, *tls)
    assert study.assert_undisturbed()["worker"].str.startswith("tls://").all()


@pytest.mark.long
@pytest.mark.parametrize(
    "file, edit, message",
    [
        ("__init__.py", "__version__ = '9.9'", "has symbench 9.9, but this client has"),
        ("solvers/first_order.py", "EDITED = 1", "has symbench code fingerprint"),
    ],
)
def test_a_mismatched_worker_is_named(lab, study, file, edit, message):
    copy = shutil.copytree(Path(sb.__file__).parent, lab.folder / "other" / "symbench")
    (copy / file).write_text(f"{(copy / file).read_text()}\n{edit}\n")
    lab.scheduler()
    lab.worker(env={"PYTHONPATH": str(copy.parent)})
    assert message in lab.symbench(*REMOTE, code=2).err()
    assert sb.load(study.store).runs.empty


@pytest.mark.long
def test_an_unusable_scheduler_gets_a_message(lab, study):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        refused = lab.begin("run", "suite.toml", "--scheduler", address, "--out", "elsewhere")
        lab.scheduler()
        assert "had no workers for 1 s" in lab.symbench(*REMOTE, "--wait", 1, code=2).err()
        assert f"cannot reach a Dask scheduler at {address}" in lab.finish(refused, 2).err()
    lab.worker("--memory-limit", "1GB")
    refusal = lab.symbench(*REMOTE, "--set", "n=1e6", code=2).err()
    assert "needs about 2.68 GiB of memory, and the largest worker has" in refusal


@pytest.mark.long
def test_a_local_cluster_listens_on_loopback_only(lab, study):
    study.hold()
    client = lab.begin("run", "suite.toml", "--workers", 2)
    study.held()
    sockets = [c for process in lab.alive() for c in process.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    with urlopen(re.search(r"dashboard: (http://127.0.0.1\S+)", client.err())[1]) as dashboard:
        assert b"Bokeh.embed" in dashboard.read()
    study.release()
    lab.finish(client)


NOTING_PLUGIN = """import os, pathlib, time
import symbench as sb

@sb.register_method("{name}")
def method(task):
    pathlib.Path({folder!r}, f"{name}-{{os.getpid()}}.pid").touch()
    time.sleep(0.05)
    return task.start
"""
FAILING_ONCE = """
from symbench.harness.worker import supervisor
fingerprint = supervisor.core_fingerprint
def fail():
    supervisor.core_fingerprint = fingerprint
    raise SystemError("a passing fault")
supervisor.core_fingerprint = fail
"""


@pytest.mark.long
def test_two_clients_share_a_worker_whose_first_check_fails(lab):
    for name in ("one", "two"):
        plugin = NOTING_PLUGIN.format(name=name, folder=str(lab.folder))
        (lab.folder / f"{name}.py").write_text(plugin)
        (lab.folder / f"{name}.toml").write_text(
            f'plugins = ["{name}.py"]\nschemes = ["{name}"]\nseeds = [0, 1, 2, 3]\n'
            'problems = [{ kind = "nearest", n = 5, k = 2 }]\n'
        )
    lab.scheduler()
    lab.worker("--nthreads", 1)
    with Client(scheduler_file=str(lab.folder / "scheduler.json")) as client:
        client.run(exec, FAILING_ONCE, {})
    clients = [lab.begin("run", f"{name}.toml", *REMOTE[2:]) for name in ("one", "two")]
    assert not any("Not using" in lab.finish(client).err() for client in clients)
    assert sorted(path.name[:3] for path in lab.folder.glob("*.pid")) == ["one", "two"]
