"""The prepared request of each kind of question."""

from typing import Any

from bmdr.prepared import groups, links, requests
from bmdr.request import questions

KINDS: dict[type[questions.Question], type[requests.PreparedRequest[Any]]] = {
    questions.PredictQuestion: requests.Predict,
    questions.GroupsQuestion: requests.PredictGroups,
    questions.BlerQuestion: links.PredictBler,
    questions.McsQuestion: links.SelectMcs,
    questions.GroupsMcsQuestion: links.SelectMcsGroups,
    questions.GroupChoiceQuestion: groups.ChooseGroup,
    questions.GrantsQuestion: groups.ChooseGrants,
}
