"""Results on the wire. Each ``encode`` has a ``decode`` that undoes it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from bmdr.results import (
    USER_FIELDS,
    Answer,
    GroupChoice,
    GroupLinkPrediction,
    GroupPrediction,
    LinkPrediction,
    ModelInfo,
    Prediction,
    ProfileInfo,
    no_links,
)
from bmdr.v1 import bmdr_pb2 as pb

_LINK_FIELDS = tuple(name for name in USER_FIELDS if name != "mcs")


def encode_prediction(result: Prediction, message: pb.PredictResponse) -> None:
    message.bmdr.extend(result.bmdr.tolist())
    if result.per_re is not None:
        message.per_re = result.per_re.astype("<f4", copy=False).tobytes()
    _encode_provenance(result, message.provenance)


def decode_prediction(message: pb.PredictResponse) -> Prediction:
    bmdr, data = np.array(message.bmdr[:]), message.per_re
    per_re = np.frombuffer(data, "<f4").astype(np.float32).reshape(-1, len(bmdr)) if data else None
    return Prediction(bmdr=bmdr, per_re=per_re, **_decode_provenance(message.provenance))


def encode_links(
    result: LinkPrediction, message: pb.PredictBlerResponse | pb.SelectMcsResponse
) -> None:
    message.users.extend(_encode_users(result))
    _encode_provenance(result, message.provenance)


def decode_links(message: pb.PredictBlerResponse | pb.SelectMcsResponse) -> LinkPrediction:
    return _decode_users(message.users, _decode_provenance(message.provenance))


def encode_groups(result: GroupPrediction, message: pb.PredictGroupsResponse) -> None:
    for bmdr, sum_rate in zip(result.bmdr, result.sum_rate.tolist(), strict=True):
        message.groups.add(bmdr=bmdr.tolist(), sum_rate=sum_rate)
    _encode_provenance(result, message.provenance)


def decode_groups(message: pb.PredictGroupsResponse) -> GroupPrediction:
    return GroupPrediction(
        bmdr=[np.array(group.bmdr[:]) for group in message.groups],
        sum_rate=np.array([group.sum_rate for group in message.groups]),
        **_decode_provenance(message.provenance),
    )


def encode_group_links(result: GroupLinkPrediction, message: pb.SelectMcsGroupsResponse) -> None:
    for links, total in zip(result.groups, result.sum_throughput.tolist(), strict=True):
        message.groups.add(users=_encode_users(links), sum_throughput=total)
    _encode_provenance(result, message.provenance)


def decode_group_links(message: pb.SelectMcsGroupsResponse) -> GroupLinkPrediction:
    provenance = _decode_provenance(message.provenance)
    return GroupLinkPrediction(
        groups=[_decode_users(group.users, provenance) for group in message.groups],
        sum_throughput=np.array([group.sum_throughput for group in message.groups]),
        **provenance,
    )


def encode_choice(result: GroupChoice, message: pb.ChooseGroupResponse) -> None:
    own = result.users, result.ports, result.rank, result.tpmi, result.dmrs_ports
    for user, ports, rank, tpmi, dmrs, link in zip(*own, _encode_users(result.links), strict=True):
        message.members.add(
            user=user, ports=ports, link=link, rank=rank, tpmi=tpmi, dmrs_ports=dmrs
        )
    message.weighted_throughput, message.cdm_groups = result.weighted_throughput, result.cdm_groups
    _encode_provenance(result, message.provenance)


def decode_choice(message: pb.ChooseGroupResponse) -> GroupChoice:
    provenance, links = _decode_provenance(message.provenance), [m.link for m in message.members]
    return GroupChoice(
        users=[member.user for member in message.members],
        ports=[member.ports[:] for member in message.members],
        rank=[member.rank or len(member.ports) for member in message.members],
        tpmi=[member.tpmi for member in message.members],
        dmrs_ports=[member.dmrs_ports[:] for member in message.members],
        cdm_groups=message.cdm_groups,
        links=_decode_users(links, provenance) if links else no_links(provenance),
        weighted_throughput=message.weighted_throughput,
        **provenance,
    )


def encode_choices(results: list[GroupChoice], message: pb.ChooseGrantsResponse) -> None:
    for result in results:
        encode_choice(result, message.grants.add())


def decode_choices(message: pb.ChooseGrantsResponse) -> list[GroupChoice]:
    return list(map(decode_choice, message.grants))


def encode_models(models: list[ModelInfo], profiles: list[ProfileInfo]) -> pb.ListModelsResponse:
    message = pb.ListModelsResponse(models=[pb.Model(**vars(model)) for model in models])
    for profile in profiles:
        message.profiles.add(**vars(profile) | {"settings": json.dumps(profile.settings)})
    return message


def decode_profiles(message: pb.ListModelsResponse) -> list[ProfileInfo]:
    return [
        ProfileInfo(
            name=p.name,
            bundled=p.bundled,
            description=p.description,
            settings=json.loads(p.settings),
        )
        for p in message.profiles
    ]


def decode_models(message: pb.ListModelsResponse) -> list[ModelInfo]:
    return [
        ModelInfo(
            id=m.id,
            detector=m.detector,
            family=m.family,
            version=m.version,
            active=m.active,
            streams=tuple(m.streams),
            modulations=tuple(m.modulations),
            snr_range_db=(m.snr_range_db[0], m.snr_range_db[1]) if m.snr_range_db else None,
            mae=m.mae if m.HasField("mae") else None,
            takes_dmrs_error=m.takes_dmrs_error,
            backend=m.backend,
        )
        for m in message.models
    ]


def _encode_users(result: LinkPrediction) -> list[pb.UserLink]:
    columns = {name: getattr(result, name).tolist() for name in _LINK_FIELDS}
    return [
        pb.UserLink(mcs=mcs, **{name: values[user] for name, values in columns.items()})
        for user, mcs in enumerate(result.mcs)
    ]


def _decode_users(users: Sequence[pb.UserLink], provenance: dict[str, Any]) -> LinkPrediction:
    columns: dict[str, Any] = {
        name: np.array([getattr(user, name) for user in users]) for name in _LINK_FIELDS
    }
    return LinkPrediction(
        mcs=[user.mcs if user.HasField("mcs") else None for user in users],
        **columns,
        **provenance,
    )


def _encode_provenance(result: Answer, message: pb.Provenance) -> None:
    message.model, message.strict = result.model, True
    if result.warnings:
        message.warnings.extend(result.warnings)
        message.skipped.extend(result.skipped)


def _decode_provenance(message: pb.Provenance) -> dict[str, Any]:
    return {
        "model": message.model,
        "warnings": tuple(message.warnings[:]),
        "skipped": tuple(message.skipped[:]),
    }
