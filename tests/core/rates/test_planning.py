import gc
import weakref

from support.registries import STRONG, publish_constant

from bmdr import Predictor


def test_cached_plans_do_not_keep_a_replaced_model_alive(tmp_path):
    publish_constant(tmp_path)
    predictor = Predictor(tmp_path)
    predictor.predict(STRONG, 2, "vendor")
    model = weakref.ref(predictor._catalog.models[0])
    gc.disable()
    try:
        del predictor
        assert model() is None
    finally:
        gc.enable()
