"""The rates of a channel, below the public interface."""

from bmdr.channel_state.allocated_channel import AllocatedChannel
from bmdr.rates.evaluation import Evaluation
from bmdr.rates.planning import Receiver
from bmdr.request.channel import parse_channel
from bmdr.request.model_choice import parse_selector


def evaluation(predictor, h, bands=1, **options):
    channel = parse_channel(h, options, one_group=False)
    receiver = Receiver(predictor._engine.planner, parse_selector(options), channel)
    return Evaluation(receiver, AllocatedChannel(channel, bands))
