"""Which domain a fit belongs to."""

from gaopt._core.catalogue import DOMAINS, load_domain
from gaopt._core.domain import Domain, FitRequest
from gaopt._core.errors import GaoptError, create_unknown_name_error

_DEFAULT = "alloys"
#: The domains that read data, with the most specific test of a request first. "fluids" selects among its families.
#: Each is imported only if those before it do not match.
_FIT_DOMAINS = [name for name in ("correlations", _DEFAULT, "fluids") if name in DOMAINS]


def detect_domain(request: FitRequest) -> Domain:
    """Select the domain by the model, else by its keywords and the data."""
    keywords = {*request.options, *(["bounds"] if request.bounds else [])}
    name = _find_by_data(request, keywords) if request.model is None else _find_by_model(request.model)
    for keyword in sorted(keywords - load_domain(name).keywords):
        owners = " and ".join(other for other in _FIT_DOMAINS if keyword in load_domain(other).keywords)
        raise GaoptError(
            f"the option {keyword} is for {owners or 'other domains'}, and this is a fit of {name}. Leave it out."
        )
    return load_domain(name)


def _find_by_model(model: str) -> str:
    model_names: list[str] = []
    for name in _FIT_DOMAINS:
        if model in load_domain(name).list_models():
            return name
        model_names += load_domain(name).list_models()
    if model.endswith(".py"):  # A model of the user's own.
        return _DEFAULT
    raise create_unknown_name_error("model", str(model), model_names)


def _find_by_data(request: FitRequest, keywords: set[str]) -> str:
    """Return the first domain that matches `request`, else the last that accepts `keywords`, else the default."""
    if keywords and keywords <= load_domain(_DEFAULT).keywords:
        return _DEFAULT
    for name in _FIT_DOMAINS:
        # A keyword of fluids outweighs a component such as He, which is an element's symbol too.
        is_excluded = name == _DEFAULT and "constants" in keywords
        if not is_excluded and load_domain(name).matches_request(request):
            return name
    accepting = [name for name in _FIT_DOMAINS if keywords and keywords <= load_domain(name).keywords]
    return accepting[-1] if accepting else _DEFAULT
