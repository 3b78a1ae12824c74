"""The batch power flow against `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pp_planning.core.blas import one_blas_thread
from pp_planning.inputs.net_checks import with_plain_types
from pp_planning.validation.batch_flow import BatchFlow, CannotBatch
from pp_planning.validation.power_flow import grid_import_mw, loading_percent, losses_mw

from .every_element import every_element
from .odd_nets import ODDITIES, odd_net

NET = every_element()


def assert_agrees(flows, net, case=0):
    pp.runpp(net, numba=False)
    loading = pd.concat([loading_percent(net, x) for x in ("line", "trafo", "trafo3w")])
    loading = loading.where(np.isfinite(loading), 0)
    np.testing.assert_allclose(flows.vm_pu[:, case], net.res_bus.vm_pu[net.bus.index], atol=1e-7)
    np.testing.assert_allclose(flows.loading_percent[:, case], loading, atol=1e-4)
    assert flows.losses_mw[case] == pytest.approx(losses_mw(net), abs=1e-6)
    assert flows.import_mw[case] == pytest.approx(grid_import_mw(net), abs=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"closed": [2, 10]},
        {"closed": [10], "opened": [4, 1]},
        {"closed": [2], "opened": [3, 5]},
        {"closed": [10], "opened": [6]},
        {"out": [("line", 7)], "into": [("line", 13)]},
        {"out": [("trafo3w", 6), ("gen", 0)], "closed": [2]},
        {"out": [("bus", 23), ("impedance", 0)], "into": [("bus", 26)]},
        {"one_circuit_out": [("line", 7), ("trafo", 4)]},
    ],
    ids=str,
)
def test_switch_states(change):
    net = copy.deepcopy(NET)
    state = BatchFlow(net).switched(**change)
    for switches, elements, value in ("closed", "into", True), ("opened", "out", False):
        net.switch.loc[change.get(switches, []), "closed"] = value
        for table, index in change.get(elements, []):
            net[table].loc[index, "in_service"] = value
    for table, index in change.get("one_circuit_out", []):
        net[table].loc[index, "parallel"] -= 1
    assert_agrees(state.solve(), net)
    assert list(state.supplied) == list(net.res_bus.vm_pu[net.bus.index].notna())


@pytest.mark.parametrize("seed", range(0, len(ODDITIES), 3))
def test_odd_nets(seed):
    net = with_plain_types(odd_net(seed))
    assert_agrees(BatchFlow(net).solve(), net)


def test_the_nets_own_options():
    net = copy.deepcopy(NET)
    pp.set_user_pf_options(
        net, trafo_loading="power", trafo_model="pi", neglect_open_switch_branches=True
    )
    assert_agrees(BatchFlow(net).solve(), net)


def test_a_case_without_a_solution_does_not_spoil_the_others():
    net = copy.deepcopy(NET)
    flow = BatchFlow(net)
    more = np.outer(flow.buses == 25, [0, 1e4, 2])
    flows = flow.solve(flow.injections._replace(demand_mva=flow.injections.demand_mva + more))
    assert list(flows.converged) == [True, False, True]
    pp.create_load(net, 25, 2)
    assert_agrees(flows, net, 2)


def test_batches_that_overlap_leave_the_users_blas_threads_as_they_were():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2):
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == {2}


def test_what_it_cannot_model_is_refused():
    net = copy.deepcopy(NET)
    pp.create_dcline(net, 21, 23, 1, 1, 0, 1, 1)
    with pytest.raises(CannotBatch, match="dcline"):
        BatchFlow(net)
