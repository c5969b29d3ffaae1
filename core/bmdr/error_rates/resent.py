"""The blocks of a question that are sent again, and how a DCI asks for them."""

from bmdr.error_rates.block_sizes import Resent
from bmdr.error_rates.error_map import ErrorMap
from bmdr.error_rates.harq import need_of
from bmdr.nr.mcs_tables import TABLES, bits_of, reserved_index
from bmdr.nr.transport_blocks import transport_block
from bmdr.request.harq import Transmission
from bmdr.request.questions import BlerQuestion, GroupChoiceQuestion, LinkQuestion


def resent_blocks(question: LinkQuestion) -> dict[int, Resent]:
    """By user, the blocks that do not follow from its MCS alone."""
    found = {}
    for user, index, layers, rv, earlier in _told(question):
        allocation = question.allocation_of[user]
        if earlier:
            size, code_rate = earlier[0][:2]
        elif rv:
            mcs = TABLES[allocation.table][index]
            size, code_rate = transport_block(allocation, mcs, layers).size, mcs.code_rate
        else:
            continue
        bits = bits_of(allocation.table, index)
        coded_bits = allocation.data_res * layers * bits
        sent = Transmission(size, code_rate, bits, coded_bits, rv, 0.0, 0.0, 0.0, 1.0)
        found[user] = Resent(sent, (allocation, layers))
    return found


def with_needs(question: GroupChoiceQuestion, error_map: ErrorMap) -> dict[int, Resent]:
    """:func:`resent_blocks`, each with what it needs to meet its target."""
    found = resent_blocks(question)
    for user, own in found.items():
        target = question.ues[user].target_bler
        earlier = question.earlier[user] if question.earlier else []
        found[user] = own._replace(need=need_of(error_map, earlier, own.sent, target))
    return found


def signalled(question: LinkQuestion) -> dict[int, int]:
    """By user, the reserved index for a retransmission whose MCS would tell its phone another
    size."""
    found = {}
    for user, index, layers, _, earlier in _told(question):
        allocation = question.allocation_of[user]
        if earlier and index < len(table := TABLES[allocation.table]):
            size = transport_block(allocation, table[index], layers).size
            if size != earlier[0].tb_size:
                found[user] = reserved_index(allocation.table, table[index].bits)
    return found


def _told(question: LinkQuestion) -> list[tuple[int, int, int, int, list[Transmission]]]:
    """Each user that may be retransmitting, with its MCS, layers, version and history."""
    if isinstance(question, BlerQuestion):
        listed = zip(question.mcs, question.channel.streams, question.earlier or (), strict=False)
        sending = [(user, mcs, layers) for user, (mcs, layers, own) in enumerate(listed) if own]
    elif isinstance(question, GroupChoiceQuestion):
        sending = [(each.user, each.mcs, each.rank) for each in question.fixed or ()]
    else:
        return []
    rv, earlier = question.rv, question.earlier
    return [
        (user, mcs, layers, rv[user] if rv else 0, earlier[user] if earlier else [])
        for user, mcs, layers in sending
    ]
