"""Sweeps. Most tests run in this process, because starting another takes seconds."""

import os
import pickle
import subprocess
import sys

import pandas as pd
import pytest

import pp_planning as ppl
from pp_planning.sweeps import executors
from pp_planning.sweeps.runs import Failure, Run
from tests.product.feeder import FIRST_KM, PRICE_PER_KM, feeder

# The first cable needs nothing at 0.5, the thick type at 1, and more than there is at 2.
SCALINGS = {"load_scaling": [0.5, 1, 2]}


def assert_known_outcome(table):
    assert list(table.status) == ["optimal", "optimal", "infeasible"]
    assert list(table.investment[:2]) == pytest.approx([0, FIRST_KM * PRICE_PER_KM])
    assert "line 5" in table.message[2]


def test_a_script_without_a_main_guard_runs_once(tmp_path):
    ppl.save_study(feeder(), tmp_path / "net.json")
    (tmp_path / "script.py").write_text(
        "import pp_planning as ppl\nprint('started')\n"
        f"ppl.sweep('net.json', {SCALINGS}, folder='out', workers=2)"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["started"], done.stderr
    assert_known_outcome(pd.read_csv(tmp_path / "out" / "sweep.csv"))
    assert (tmp_path / "out" / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_a_dask_cluster_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        executors.connect(cluster.scheduler_address) as client,
    ):
        result = ppl.sweep(feeder(), SCALINGS, client=client)
    assert_known_outcome(result.table)
    assert list(result.plan(1).investments["index"]) == [5]


class Fatal:
    """Ends the process that receives it, as a crashing solver would."""

    def __reduce__(self):
        return os._exit, (3,)


def test_a_process_that_dies_costs_one_run():
    runs = {"dies": Run(Fatal(), "expansion", {}), "next": Run(feeder(), "expansion", {})}
    outcomes = dict(executors.run_locally(runs, 1))
    assert outcomes["dies"].message == "Its process ended with status 3."
    assert outcomes["next"].validation.ok


def test_a_worker_drops_its_run_when_the_sweep_is_gone():
    run = Run(ppl.networks.expansion14(), "expansion", {"gap": 0})
    command = [sys.executable, "-c", "from pp_planning.core.worker import serve; serve()"]
    job = pickle.dumps((executors._outcomes, (run,)))
    done = subprocess.run(command, input=job, capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"")


def test_an_interrupted_sweep_resumes(performed, tmp_path):
    def interrupt(done, _):
        if done == 1:
            raise KeyboardInterrupt

    net = feeder()
    with pytest.warns(ppl.PlanningWarning, match="resume"):
        first = ppl.sweep(net, SCALINGS, folder=tmp_path, progress=interrupt)
    assert list(first.table.status) == ["optimal", "not run", "not run"]
    second = ppl.sweep(pickle.loads(pickle.dumps(net)), SCALINGS, folder=tmp_path)
    assert_known_outcome(second.table)
    assert [x["load_scaling"] for x in performed] == [0.5, 1, 2]
    assert second.plan(0).investments.empty

    net.line.loc[5, "length_km"] = 2.0
    changed = ppl.sweep(net, {"load_scaling": [1]}, folder=tmp_path)
    assert changed.table.investment.item() == 2.0 * PRICE_PER_KM


def test_only_a_proof_makes_a_run_infeasible():
    errors = (ppl.InfeasibleError("", proved=proved) for proved in (True, False))
    assert [Failure.of(error).status for error in errors] == ["infeasible", "no plan"]


def test_a_bad_net_or_value_is_a_row(performed, tmp_path):
    result = ppl.sweep({"good": feeder(), "lost": tmp_path / "lost.json"}, {"gap": [0.01, -1]})
    assert list(result.table.status) == ["optimal", *["bad input"] * 3]
    assert list(result.table.set_gap) == [0.01, -1] * 2
    assert "lost.json" in repr(result)
    with pytest.raises(ppl.InputError, match="has no plan"):
        result.plan(2)
    (axes,) = result.plot().axes
    assert list(axes.lines[0].get_ydata()) == [result.plan(0).total_cost]
    (axes,) = result.plot("investment", "net").axes
    assert [bar.get_width() for bar in axes.patches] == [FIRST_KM * PRICE_PER_KM, 0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {"budgt": [1]}}, "did you mean budget"),
        ({"grid": {"gap": []}}, "has no values"),
        ({"grid": {"gap": [0]}, "gap": 0}, "both varied and set"),
        ({"study": "expansions"}, "must be one of"),
        ({"workers": 0}, "workers"),
    ],
)
def test_a_mistake_in_the_sweep_itself_stops_it_before_any_run(performed, arguments, message):
    with pytest.raises(ppl.InputError, match=message):
        ppl.sweep(feeder(), **arguments)
    assert not performed
