import gc
import weakref

from support.registries import STRONG, publish_constant

from bmdr import Predictor


def test_cached_plans_do_not_keep_a_replaced_model_alive(tmp_path):
    publish_constant(tmp_path)
    predictor = Predictor(tmp_path)
    predictor.predict(STRONG.astype("c8"), 2, "vendor")
    predictor.select_mcs(STRONG.astype("c8"), 6, detector="vendor")
    model = weakref.ref(predictor._engine.planner.catalog.models[0])
    gc.disable()
    try:
        del predictor
        assert model() is None
    finally:
        gc.enable()
