"""Signatures show what is taken, with real types, and nothing that would be refused."""

import inspect
import pickle
import re

import numpy as np
import pytest
from battery import GROUPS, ROWS, SE, Y
from smallest_calls import ARGUMENTS, call

import shrinkage as sh
from shrinkage.base.keywords import DATA
from shrinkage.base.options import ModelOptions
from shrinkage.catalogue import models
from shrinkage.terms import Factor

MODELS = {name: x for name, x in models().items() if "counts" not in x.features}
#: For each argument that only some models take: the feature that it needs, and a value.
OPTIONAL = {
    "df": ("t errors", 5),
    "variance_trend": ("t errors", Y),
    "exog": ("covariates", np.column_stack([np.ones(6), SE])),
    "groups": ("groups", GROUPS),
    "structure": ("structure", Factor(GROUPS)),
    "cov": ("covariance", np.diag(SE**2)),
}


def takes(function):
    return inspect.signature(function).parameters


def public_functions(value):
    """Yield the package's own functions in a module or a class, without their decorators."""
    if inspect.ismodule(value):
        for name in getattr(value, "__all__", [x for x in vars(value) if not x.startswith("_")]):
            own = getattr(value, name)
            if not inspect.ismodule(own) or own.__name__.startswith("shrinkage."):
                yield from public_functions(own)
    elif not getattr(value, "__module__", "").startswith("shrinkage."):
        return
    elif inspect.isclass(value):
        for name, own in inspect.getmembers(value, inspect.isroutine):
            if name == "__init__" or not name.startswith("_"):
                yield from public_functions(own)
    elif inspect.isroutine(value):
        yield inspect.unwrap(getattr(value, "__func__", value))


def test_public_parameters_have_real_types():
    parameters = {
        f"{function.__qualname__}({name})": str(x.annotation)
        for function in public_functions(sh)
        for name, x in takes(function).items()
        if name not in ("self", "cls")
    }
    assert len(parameters) > 400
    vague = {x for x, kind in parameters.items() if re.fullmatch(r"(typing\.)?Any|Values", kind)}
    assert vague <= {
        "Likelihood.approximated(labels)",
        "Likelihood.prepared(labels)",
        "ResultsBase.__init__(model)",
    }


@pytest.mark.parametrize("model", MODELS.values())
def test_a_model_offers_the_data_that_it_can_use(model):
    usable = {name for name, (feature, _) in OPTIONAL.items() if feature in model.features}
    assert DATA & set(takes(model)) == usable | {"labels", "missing"}


@pytest.mark.parametrize("name", MODELS)
def test_what_is_not_offered_is_harmless_as_none_and_otherwise_names_other_models(name):
    model = MODELS[name]
    replicates = "replicates" in model.features
    build = f"{name}.from_summary" if replicates else name
    for argument, (feature, value) in OPTIONAL.items():
        assert len(call(build, **{argument: None}).data) == 6
        if feature not in model.features:
            # A trend is one of variances that are estimates.
            given = {argument: value} | ({"df": 5} if argument == "variance_trend" else {})
            with pytest.raises(sh.InputError, match=f"^{name} .*NormalNormal"):
                call(name, **given)


def test_df_may_come_third_even_where_it_is_refused():
    assert sh.SURE(Y, SE, None).fit().params.equals(sh.SURE(Y, SE).fit().params)
    with pytest.raises(sh.InputError, match="SURE takes the errors as normal.*NPMLE"):
        sh.SURE(Y, SE, 5)
    with pytest.raises(TypeError):
        sh.SURE(Y, SE, None, df=None)


@pytest.mark.parametrize("model", MODELS.values())
def test_a_from_method_shows_the_options_of_its_model(model):
    own = set(takes(model)) - DATA - {"endog", "se"}
    for method in (x for x in dir(model) if x.startswith("from_")):
        shown = takes(getattr(model, method))
        assert own | {"missing"} <= set(shown)
        assert DATA & set(shown) <= set(takes(model))
        assert {"groups", "structure"} & set(shown) == {"groups", "structure"} & model.features
        assert all(x.kind is not x.VAR_KEYWORD for x in shown.values())


@pytest.mark.parametrize("method", ARGUMENTS)
def test_every_constructor_adds_a_structure_once_and_after_the_groups(method):
    each = ROWS["unit"] if method == "from_rows" else slice(None)
    groups, kinds = np.array(GROUPS)[each], np.arange(6) % 2
    options = {"groups": groups, "structure": Factor(kinds, name="kind"), "missing": "drop"}
    terms = call(f"NormalNormal.{method}", **options).data.terms
    assert [x.name for x in terms] == ["group", "kind"]
    assert terms[1].codes.tolist() == kinds.tolist()


def test_a_structure_is_refused_by_other_models_and_by_a_spec():
    with pytest.raises(sh.InputError, match="NPMLE takes no structure. Use one of Auto, Hier"):
        call("NPMLE.from_binomial", structure=Factor(GROUPS))
    with pytest.raises(sh.InputError, match="no data, so it cannot take structure"):
        sh.spec(sh.Auto, structure=Factor(GROUPS))


def test_every_from_method_has_a_smallest_call():
    assert {x for x in dir(sh.Model) if x.startswith("from_")} == set(ARGUMENTS) - {""}


def test_a_type_checker_knows_every_option():
    options = {name for model in MODELS.values() for name in takes(model)}
    assert set(ModelOptions.__annotations__) == options - DATA - {"endog", "se"}


def test_the_options_of_a_users_model_reach_it():
    class Scaled(sh.NormalNormal):
        def __init__(self, endog, se, *, scale=1):
            super().__init__(endog, se)
            self.scale = scale

    class Open(Scaled):
        def __init__(self, *data, **options):
            super().__init__(*data, **options)

    assert {"scale", "labels"} <= set(takes(Scaled.from_summary))
    for model in (Scaled, Open):
        assert model.from_summary(Y, SE, 4, scale=2).scale == 2


def test_a_from_method_pickles():
    assert pickle.loads(pickle.dumps(sh.SURE.from_binomial)) == sh.SURE.from_binomial
