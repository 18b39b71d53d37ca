"""The widget's state, with no viewer and no Qt."""

import gc
import subprocess
import sys
from types import SimpleNamespace

import pytest

from napari_vtv.widgets.runs.orders import Update
from napari_vtv.widgets.runs.session import Session, numbered, outcome_of


class Layer:
    pass


def ran(session, source, controls, status="converged"):
    order = SimpleNamespace(selection=SimpleNamespace(layers=(source,)), arguments={})
    layer, outcome = Layer(), session.begin(order, controls)
    assert session.advance(None, Update([], {}, status, 1.0, [(1, 0, 0)], "", object()), [layer])
    assert session.end("")
    return layer, outcome


def test_it_needs_no_qt():
    code = "import sys, napari_vtv.widgets.runs.session; sys.exit('qtpy.QtWidgets' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_selected_result_is_acted_on_also_by_a_later_session():
    session, source = Session(), Layer()
    (one, first), (two, second) = ran(session, source, "a", "stopped"), ran(session, source, "b")
    assert session.finished() is second.finished
    assert session.select([one]) is first
    assert (session.described("a"), session.described("b")) == (first.finished, None)
    assert session.select([one, two]) is session.select([source]) is None
    assert Session().resume([source, one, two], source) is second


def test_a_result_ends_with_its_layers_and_not_with_its_source():
    session, source = Session(), Layer()
    layer, outcome = ran(session, source, "a")
    session.keep_to([layer])
    assert session.shown is outcome_of(layer) is numbered(outcome.number)
    session.keep_to([source])
    with pytest.raises(ValueError, match="Run first"):
        session.finished()
    del layer
    gc.collect()
    assert numbered(outcome.number) is None


def test_a_run_that_is_going_is_not_repeated_or_saved():
    session = Session()
    outcome = session.begin(SimpleNamespace(arguments={}), "a")
    assert (session.repeats("a"), session.repeats("b")) == (True, False)
    with pytest.raises(ValueError, match="still running"):
        session.finished()
    assert (session.end("broken"), outcome.status) == (False, "failed")
