"""The core's steps before the searches, so that a benchmark can search exhaustively."""

from bmdr.channel_state.allocated_channel import sounded_band
from bmdr.channel_state.distortion import impairments_of
from bmdr.error_rates.abstraction import PhyAbstraction
from bmdr.error_rates.error_map import built_in
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Receiver


def steps_of(predictor, question, weights=None):
    """The evaluation of a question's allocated channel, and its PHY abstraction."""
    phy, channel = PhyAbstraction(question, built_in()[question.decoder], weights), question.channel
    impairments = impairments_of(question)
    receiver = Receiver(predictor._engine.planner, question.model, channel, impairments)
    allocated = sounded_band(question, channel).on(question, phy.bands, impairments)
    return Evaluation(receiver, allocated), phy
