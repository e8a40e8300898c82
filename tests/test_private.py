"""Private runs with real processes, on 127.0.0.1."""

import io
import json
import shutil
import signal
import socket
import ssl
import struct
import subprocess
import sys
import time
from functools import partial

import lightgbm
import numpy as np
import pandas as pd
import pytest
import zoo
from conftest import ROOT
from oracle import assert_close
from sklearn.ensemble import RandomForestClassifier

import apportion as ap

pytestmark = pytest.mark.slow

MODEL, ROWS = ROOT / "examples/breast_cancer.json", ROOT / "examples/breast_cancer.csv"
X = pd.read_csv(ROWS).iloc[:40, :-1]


class Parties:
    """One run's folder and processes."""

    def __init__(self, folder):
        self.folder, self.running = folder, {}

    def init(self, *options):
        assert self.start("init", "init", *options).wait() == 0
        del self.running["init"]
        return self

    def start(self, name, role, *options, folder=None):
        line = [sys.executable, "-m", "apportion", "private", role, folder or self.folder, *options]
        self.running[name] = subprocess.Popen(
            list(map(str, line)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        return self.running[name]

    def serve(self, *model, compute=2):
        for party in range(1, compute + 1):
            self.start(
                f"compute-{party}", "compute", "--party", party, "--traffic", self.folder / f"{party}.json"
            )
        self.start("dealer", "dealer")
        if model:
            self.start("model", "model", *model)

    def finish(self):
        """Each party's exit code and last message. A hang fails the test."""
        messages = {name: process.communicate(timeout=60)[1] for name, process in self.running.items()}
        return {name: (self.running.pop(name).returncode, message) for name, message in messages.items()}

    def assert_all_fail(self, reason):
        outcomes = self.finish()
        assert all(code in (1, 2) and "error: " in message for code, message in outcomes.values()), outcomes
        assert any(reason in message for _, message in outcomes.values()), outcomes
        assert not (self.folder / "out.csv").exists()


@pytest.fixture
def parties(tmp_path):
    made = []

    def make(*options):
        made.append(Parties(tmp_path / f"run{len(made)}"))
        return made[-1].init(*options, *["--timeout", 20] * ("--timeout" not in options))

    yield make
    for process in (process for own in made for process in own.running.values()):
        process.kill()
        process.communicate()


MODELS = {
    name: partial(zoo.case, name)
    for name in ("xgboost categories", "xgboost multiclass", "xgboost missing marker", "lightgbm constant")
} | {
    "lightgbm": lambda: zoo.lightgbm(zoo.LC, zoo.FRAME, zoo.BINARY, max_depth=4, zero_as_missing=True),
    "forest": lambda: zoo.scikit(
        RandomForestClassifier(3, max_depth=5), zoo.GAPPY, zoo.WORDS, "predict_proba"
    ),
}


@pytest.mark.parametrize(("protocol", "tolerance"), [("fast", 1e-12), ("paper", 1e-9)])
@pytest.mark.parametrize("name", MODELS)
def test_real_models_get_their_plain_values(name, protocol, tolerance, parties):
    case, run = MODELS[name](), parties("--protocol", protocol)
    ap.Forest.load(case.model).save(run.folder / "model")
    run.serve(run.folder / "model")
    found, plain = ap.private.explain(run.folder, case.X[:60]), ap.explain(case.model, case.X[:60])
    assert {code for code, _ in run.finish().values()} == {0}
    assert (found.feature_names, found.output_names) == (plain.feature_names, plain.output_names)
    assert_close(found.values, plain.values, tolerance)
    assert_close(found.base_values, plain.base_values, tolerance)
    assert {path.stat().st_mode & 0o777 for path in run.folder.glob("*.key")} == {0o600}


def test_the_demo_gives_the_table_of_explain(command, tmp_path):
    private, plain = (
        pd.read_csv(io.StringIO(command(*words, MODEL, ROWS, "-o", "-").stdout))
        for words in (["private", "demo"], ["explain"])
    )
    pd.testing.assert_frame_equal(private, plain, atol=1e-12, rtol=0)
    assert "allows 5" in command("private", "demo", MODEL, ROWS, "--max-rows", 5, code=1).stderr
    assert "--max-depth" in command("private", "demo", MODEL, ROWS, "--max-depth", 1, code=2).stderr
    assert "MB" in command("private", "estimate", MODEL, "--rows", 10).stdout
    for name, reason in (("lightgbm linear", "linear"), ("catboost counters", "hashed")):
        ap.Forest.load(zoo.case(name).model).save(tmp_path / "model")
        assert reason in command("private", "demo", "model", ROWS, code=2).stderr


@pytest.mark.parametrize("split", ["rows", "columns"])
def test_each_of_two_owners_gets_only_its_own_part(split, parties):
    run, plain = (
        parties("--owners", 2, "--split", split, "--compute", 3, "--batch-rows", 16),
        ap.explain(MODEL, X).to_frame(),
    )
    own, other = (X[:25], X[25:]) if split == "rows" else (X.iloc[:, ::2], X.iloc[:, 1::2])
    other.to_csv(run.folder / "other.csv", index=False)
    run.serve(MODEL, compute=3)
    named = ["--columns", ",".join(other)] if split == "columns" else []
    run.start(
        "data-2", "data", run.folder / "other.csv", "--party", 2, "-o", run.folder / "out.parquet", *named
    )
    found = ap.private.explain(run.folder, own, columns=own.columns if named else ())
    assert {code for code, _ in run.finish().values()} == {0}
    for e, part in ((found, own), (ap.load(run.folder / "out.parquet"), other)):
        assert_close(e.values, plain.loc[part.index, part.columns].to_numpy(), 1e-12)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_model_may_exist_only_as_shares(is_stored, parties):
    run, first = (
        parties("--protocol", "paper_zero_cover", "--shared-model"),
        ROOT / "tests/fixtures/private-1",
    )
    if is_stored:
        # The first formats, with this run's addresses and certificates, since no key is kept in the repository.
        old, new = (json.loads((folder / "run.json").read_text()) for folder in (first, run.folder))
        old["settings"]["addresses"], old["certificates"] = new["settings"]["addresses"], new["certificates"]
        shutil.copytree(first, run.folder, dirs_exist_ok=True)
        (run.folder / "run.json").write_text(json.dumps(old))
    else:
        assert run.start("share", "share", first / "model").wait() == 0
    run.serve()
    assert_close(ap.private.explain(run.folder, X).values, ap.explain(first / "model", X).values, 1e-9)


def test_traffic_tells_only_the_public_shape(parties):
    seen = []
    for seed, rows in enumerate([X, X * 0]):
        run = parties()
        ap.trees.train(X, X.iloc[:, seed], trees=3, max_depth=2 + seed, min_rows=2).save(run.folder / "model")
        run.serve(run.folder / "model", "--depth", 3)
        ap.private.explain(run.folder, rows)
        run.finish()
        seen.append([json.loads((run.folder / f"{party}.json").read_text()) for party in (1, 2)])
    assert seen[0] == seen[1]


def test_traffic_does_not_tell_which_codes_the_trees_ask_about(command, tmp_path):
    table = pd.DataFrame({"shop": np.tile(np.arange(200), 30), "price": np.linspace(0, 1, 6000)})
    options = {"num_leaves": 2, "max_cat_to_onehot": 300, "min_data_per_group": 1, "verbose": -1}
    costs = []
    for shop in (3, 190):
        rows = lightgbm.Dataset(table, table["shop"] == shop, categorical_feature=["shop"])
        lightgbm.train(options, rows, 2).save_model(tmp_path / "model.txt")
        estimate = ["private", "estimate", "model.txt", "--rows", 100_000]
        costs.append([command(*estimate, *terms).stdout for terms in ([], ["--categories", 256])])
    assert costs[0] == costs[1]
    assert len(set(costs[0])) == 2
    assert "code 190" in command(*estimate, "--categories", 64, code=2).stderr
    table[185:195].to_csv(tmp_path / "rows.csv", index=False)
    command("private", "demo", "model.txt", "rows.csv", "--categories", 256, "-o", "values.parquet")
    assert_close(
        ap.load(tmp_path / "values.parquet").values,
        ap.explain(tmp_path / "model.txt", table[185:195]).values,
        1e-12,
    )


def test_a_slip_leaves_the_others_waiting(parties, command, tmp_path):
    run = parties("--timeout", 120)
    run.serve()
    (tmp_path / "empty.csv").touch()
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "rows.xlsx").write_bytes(b"PK\x03\x04" + bytes(40))
    for arguments, message in [
        (["model", "modle.json"], "modle.json"),
        (["model", MODEL, "--depth", 1], "cannot be padded"),
        (["model", MODEL, "--traffic", "folder.csv"], "cannot write"),
        (["data", "rwos.csv"], "rwos.csv"),
        (["data", "empty.csv"], "no rows"),
        (["data", "rows.xlsx"], "rows.xlsx"),
        (["data", ROWS, "--id", "customer"], "lacks the column"),
        (["data", ROWS, "--party", 2], "no party"),
        (["data", ROWS, "-o", "absent/out.csv"], "does not exist"),
        (["data", ROWS, "-o", "folder.csv"], "cannot write"),
        (["data", ROWS, "-o", run.folder / "run.json"], "would be lost"),
    ]:
        assert message in command("private", arguments[0], run.folder, *arguments[1:], code=2).stderr
    for rows, columns in ((X[:0], []), (X, ["radios"])):
        with pytest.raises(ValueError, match="X "):
            ap.private.explain(run.folder, rows, columns=columns)
    run.start("model", "model", MODEL)
    command("private", "data", run.folder, ROWS, "--id", "malignant", "-o", "values.parquet")
    assert_close(ap.load(tmp_path / "values.parquet").values[:40], ap.explain(MODEL, X).values, 1e-12)
    assert {code for code, _ in run.finish().values()} == {0}


@pytest.mark.parametrize("fault", ["model", "rows", "count"])
def test_a_refusal_stops_everyone_and_leaves_the_run_unused(fault, parties):
    """The time-out is far beyond what `finish` waits."""
    run = parties("--timeout", 1000)
    ap.Forest.load(zoo.case("lightgbm linear").model).save(run.folder / "linear")
    X.iloc[:, 1:].to_csv(run.folder / "narrow.csv", index=False)
    run.serve(*{"model": [run.folder / "linear"], "count": [MODEL, "--max-rows", 5]}.get(fault, [MODEL]))
    run.start("data", "data", run.folder / "narrow.csv" if fault == "rows" else ROWS)
    run.assert_all_fail("allows 5" if fault == "count" else "its own message")
    run.serve(MODEL)
    assert_close(ap.private.explain(run.folder, X).values, ap.explain(MODEL, X).values, 1e-12)


def serve_all(run):
    run.serve(MODEL)
    return run.start("data", "data", ROWS, "-o", run.folder / "out.csv")


# Once the model's owner has sent its shares, nobody waits for it, so it cannot stall the others.
@pytest.mark.parametrize(
    ("victim", "fate"),
    [(own, fate) for own in ("compute-2", "dealer") for fate in (signal.SIGKILL, signal.SIGSTOP)]
    + [("model", signal.SIGKILL)],
)
def test_a_killed_or_stalled_peer_ends_everyone(victim, fate, parties):
    run = parties("--timeout", 8, "--batch-rows", 1)
    assert any("traffic" in line for line in serve_all(run).stderr)
    process = run.running.pop(victim)
    process.send_signal(fate)
    try:
        run.assert_all_fail("silent" if fate == signal.SIGSTOP else victim)
    finally:
        process.kill()
        process.communicate()


def test_a_run_serves_once(parties):
    run = parties("--timeout", 8)
    run.serve(MODEL)
    ap.private.explain(run.folder, X)
    run.finish()
    for path in set(run.folder.glob("*.used")) - {run.folder / "dealer.used"}:
        path.unlink()
    serve_all(run)
    run.assert_all_fail("used once")


@pytest.mark.parametrize(("fault", "reason"), [("certificate", "TLS"), ("settings", "same run.json")])
def test_a_wrong_certificate_or_other_settings(fault, reason, parties):
    run, other = parties("--timeout", 8), parties()
    config, foreign = (json.loads((own.folder / "run.json").read_text()) for own in (run, other))
    if fault == "certificate":
        config["certificates"]["data-1"] = foreign["certificates"]["data-1"]
    else:
        config["settings"]["batch_rows"] = 7
        shutil.copy(run.folder / "data-1.key", other.folder)
    (other.folder / "run.json").write_text(json.dumps(config))
    run.serve(MODEL)
    run.start("data", "data", ROWS, "-o", run.folder / "out.csv", folder=other.folder)
    run.assert_all_fail(reason)


def test_differing_sizes_and_a_bad_cell_that_stays_secret(parties):
    for text, reason in (
        (X[:7].to_csv(), "sizes differ"),
        (X.assign(radius="s3cret").to_csv(), "its own message"),
    ):
        run = parties("--owners", 2, "--split", "columns")
        (run.folder / "rows.csv").write_text(text)
        run.serve(MODEL)
        run.start("data-2", "data", run.folder / "rows.csv", "--party", 2, "--columns", "radius")
        with pytest.raises(ConnectionError, match=reason) as raised:
            ap.private.explain(run.folder, X, columns=X.columns[1:])
        assert "s3cret" not in str(raised.value)
        run.assert_all_fail(reason)


def posing_as_the_data_owner(run):
    config = json.loads((run.folder / "run.json").read_text())
    (run.folder / "own.pem").write_text(config["certificates"]["data-1"])
    for party, address in enumerate(config["settings"]["addresses"], 1):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=config["certificates"][f"compute-{party}"])
        context.load_cert_chain(run.folder / "own.pem", run.folder / "data-1.key")
        host, port = address.split(":")
        assert host == "127.0.0.1"
        for _ in range(300):
            if not (plain := socket.socket()).connect_ex((host, int(port))):
                break
            plain.close()
            time.sleep(0.05)
        link = context.wrap_socket(plain, server_hostname=f"compute-{party}")
        link.settimeout(30)
        header = link.recv(5)
        link.sendall(header + link.recv(struct.unpack("<BI", header)[1]))
        yield link


@pytest.mark.parametrize(
    ("header", "reason"),
    [((0, 2**32 - 1), "limit"), ((9, 1), "unknown kind"), ((0, 100), "middle of a frame")],
)
def test_an_oversized_or_cut_frame(header, reason, parties):
    run = parties("--timeout", 10)
    run.serve(MODEL)
    links = list(posing_as_the_data_owner(run))
    links[0].recv(5)
    links[0].sendall(struct.pack("<BI", *header) + b"x")
    links[0].shutdown(socket.SHUT_WR)
    run.assert_all_fail(reason)
    for link in links:
        link.close()
