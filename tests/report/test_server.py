import json
import re
import shutil
import socket
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import psutil
import pytest

import symbench as sb
from tests.processes import wait_for
from tests.stores import record, store, write_plan

pytestmark = pytest.mark.xdist_group("page")  # One process starts the browser and the server.


def ask(address, path, method="GET", **query):
    own = urlsplit(address)
    query = {"token": own.query.removeprefix("token="), **query}
    connection = HTTPConnection(own.hostname, own.port)
    connection.request(method, f"{path}?{urlencode(query)}")
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def view(address, name, **query):
    return json.loads(ask(address, f"/{name}", **query)[1])


def column(table, name):
    return next(own["values"] for own in table["columns"] if own["name"] == name)


@pytest.mark.parametrize("path", ["/", "/news", "/index", "/runs", "/nothing"])
@pytest.mark.parametrize("token", ["", "wrong", "é"])
def test_nothing_is_served_without_the_token(served, path, token):
    status, text = ask(served, path, token=token)
    assert (status, text.endswith("with its token.")) == (403, True)


@pytest.mark.parametrize("path", ["/runs/empty.parquet", "/../server/log-0.out", "/%2e%2e/x"])
def test_no_address_names_a_file(served, path):
    assert ask(served, path) == (404, "There is no such view.")


def test_bad_requests_get_a_message(served):
    assert ask(served, "/verdict", measure="second", stop=0)[1].count("Did you mean 'seconds'")
    assert ask(served, "/verdict", measure="seconds", stop=99)[0] == 400
    assert ask(served, "/instance") == (400, "this view needs a name")
    assert ask(served, "/instance", name="nothing") == (200, "null")
    assert {ask(served, "/runs", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}


@pytest.mark.long
def test_it_listens_on_loopback_writes_nothing_and_runs_no_plug_in(lab, served):
    directory = store(lab.folder / "store", [record()]).directory
    (directory / "mine.py").write_text(f"open({str(directory / 'ran')!r}, 'w')")
    plugins = json.dumps({"abc": ["mine.py"]})
    write_plan(directory, "made-up", [{"run_id": "x", "suite": "made-up", "plugins": plugins}])

    def files():
        return {path: path.stat().st_mtime_ns for path in directory.rglob("*")}

    before, server = files(), lab.serve("store")
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", server.address)
    assert urlsplit(server.address).query != urlsplit(served).query
    assert {c.laddr.ip for c in psutil.Process(server.pid).net_connections()} == {"127.0.0.1"}
    for path in ("/", "/news", "/index", "/runs", "/cautions", "/background"):
        assert ask(server.address, path)[0] == 200
    server.terminate()
    assert "token" not in lab.finish(server).err()
    assert files() == before


def test_a_new_lowest_cost_moves_the_targets_of_earlier_runs(lab):
    def solved():
        view(server.address, "news")
        return column(
            view(server.address, "verdict", stop=4, measure="seconds")["ranking"], "solved"
        )

    store(lab.folder / "store", [record("SRE", costs=(9, 5), optimal_cost=None)])
    server = lab.serve("store")
    assert solved() == [1]
    results = store(lab.folder / "store", [record("SRC", costs=(9, 1), optimal_cost=None)])
    wait_for(lambda: len(solved()) == 2)
    assert solved() == sb.ranking(results)["solved"].tolist() == [1, 0]

    shutil.rmtree(lab.folder / "store")
    wait_for(lambda: "out of date: no symbench store" in view(server.address, "news")["trouble"])
    assert solved() == [1, 0]


def test_a_page_does_not_open_on_the_store_as_it_was(lab):
    store(lab.folder / "store", [record("SRE")])
    server = lab.serve("store")
    store(lab.folder / "store", [record("SRC"), record("SRC", 1, status="killed")])
    news = view(server.address, "news")
    assert (news["done"], news["failed"], view(server.address, "index")["runs"]) == (2, 1, 3)


def test_a_taken_port_gets_a_message(lab, varied):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        process = lab.symbench("serve", varied.directory, "--port", taken.getsockname()[1], code=2)
    assert "Choose another --port" in process.err()
